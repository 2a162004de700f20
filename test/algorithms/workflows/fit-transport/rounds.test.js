import test from "ava";
import { createMap, dist, fitTransport, loadMap, maps, random, targets, vmap } from "steinflow";
import { poorFit } from "../../../../dist/algorithms/workflows/fit-transport/assess.js";
import { fitMixture } from "../../../../dist/algorithms/workflows/fit-transport/mixture-fit.js";
import { widened } from "../../../../dist/algorithms/workflows/fit-transport/widened.js";
import { assertClose, float64 } from "../../../support/assertions.js";

const key = random.key(1);
const dtype = "float64";

async function assertSaves(t, map) {
  const copy = loadMap(JSON.stringify(await map.save()));
  const draws = map.sample(key, 5);
  await assertClose(t, copy.sample(key, 5), draws);
  await assertClose(t, copy.logDensity(draws), map.logDensity(draws));
  t.deepEqual(copy.diagnostics, map.diagnostics);
}

test("a Cauchy target gets its tails, and log Z", async (t) => {
  const map = await fitTransport((x) => x.square().log1p().sum().neg(), { dimension: 1, iterations: 0 });
  t.deepEqual(map.warnings, []);
  await assertClose(t, map.diagnostics.logEvidence, Math.log(Math.PI), { absolute: 0.02 });
  const beyond = map.sample(key, 100_000).abs().gt(100).mean();
  await assertClose(t, beyond, (2 / Math.PI) * Math.atan(1 / 100), { relative: 0.4 });
  await assertSaves(t, map);
});

test("a funnel whose scale comes last keeps its neck, and the stages say how", async (t) => {
  const logDensity = (x) => {
    const logVariance = x.get(2);
    const rest = dist.normal(0, logVariance.div(2).exp()).logProb(x.slice(0, 2));
    return dist.normal(0, 3).logProb(logVariance).add(rest.sum());
  };
  const map = await fitTransport(logDensity, { dimension: 3 });
  const { logEvidence, efficiency, misfit, stages } = map.diagnostics;
  await assertClose(t, map.sample(key, 20_000).std(0).get(2), 3, { relative: 0.07 });
  await assertClose(t, logEvidence, 0, { absolute: 0.05 });
  t.true(efficiency > 0.5);
  t.deepEqual(map.warnings, []);
  t.true(stages.some(({ name, kept }) => name === "hierarchy" && kept));
  t.is(stages.findLast(({ kept }) => kept).misfit, misfit);
  await assertSaves(t, map);
});

test("a mixture grows a component for each of forty modes", async (t) => {
  const target = targets.fortyModes(4);
  const [training, fresh] = [3000, 1000].map((n) => target.sample(random.key(n), n).astype(dtype));
  const { shift } = await fitMixture({ training, fresh }, async () => {});
  const nearest = target.centers.expandDims(1).sub(shift).square().sum(2).min(1).sqrt();
  t.true((await nearest.max().item()) < 1.5);
});

test("a widened mixture has the density of its draws", async (t) => {
  const params = {
    logits: float64([0.2, 0.8]).log(),
    shift: float64([[-3], [2]]),
    scale: float64([0.5, 2]).log().reshape([2, 1, 1]),
  };
  const start = widened(createMap(maps.gaussianMixture({ components: 2 }), { dimension: 1, params }));
  // In one dimension, a quarter of each component is four times as wide.
  const exact = dist.mixture([0.15, 0.6, 0.05, 0.2], dist.normal([-3, 2, -3, 2], [0.5, 2, 2, 8]));
  const at = float64([-30, -3, 0, 2, 9]);
  await assertClose(t, vmap(start.logDensity)(at.expandDims(1)), exact.logProb(at));
  const below = start.draw(key, 100_000).lt(at).astype(dtype).mean(0);
  await assertClose(t, below, exact.logCdf(at).exp(), { absolute: 0.006 });
});

test("uneven weights with a heavy tail are a poor fit, and even ones are not", (t) => {
  t.regex(poorFit({ efficiency: 0.2, paretoK: 0.9 }, "")[0].message, /Pareto k of 0.90/);
  t.deepEqual(poorFit({ efficiency: 0.9, paretoK: 0.9 }, ""), []);
});

test("the far ends of a curved ridge are kept from round to round", async (t) => {
  const map = await fitTransport(targets.banana(), { iterations: 0 });
  // y = x² / 2 + N(0, 0.1²) has the variance 0.51, of which an eighth comes from the last 0.3% of x.
  const sds = map.sample(random.key(1), 40_000).std(0);
  await assertClose(t, sds, [1, Math.sqrt(0.51)], { relative: 0.08 });
});
