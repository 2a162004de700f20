import test from "ava";
import {
  createMap,
  defineModel,
  dist,
  eye,
  maps,
  param,
  random,
  scoresAt,
  smc,
  stopGradient,
  targets,
  tensor,
  where,
  zeros,
} from "steinflow";
import { doubtsAboutDraws, independentDraws } from "../../../../dist/algorithms/methods/smc/relatives.js";
import { assertClose } from "../../../support/assertions.js";

const codes = ({ warnings }) => warnings.map(({ code }) => code);
const meanOf = ({ particles, logWeights }, f = (x) => x) => logWeights.softmax().matmul(f(particles));
const bell = (x) => x.sub(3).square().sum().div(-2);
const LOG_TWO_PI = Math.log(2 * Math.PI);

function assertEvidence(t, result, truth, largestError) {
  t.deepEqual(codes(result), []);
  t.true(result.logEvidenceError < largestError, `the error is ${result.logEvidenceError}`);
  return assertClose(t, result.logEvidence, truth, { absolute: 3 * result.logEvidenceError });
}

test.serial("from nothing, it finds far modes of unlike widths, with their weights", async (t) => {
  const target = targets.gaussianMixture(
    [
      [-12, 0],
      [20, 25],
    ],
    { weights: [1, 3], sd: [[0.3], [2]] },
  );
  const result = await smc(target, { particles: 2001 });
  t.deepEqual([result.particles.shape, result.logWeights.shape], [[2001, 2], [2001]]);
  await assertEvidence(t, result, 0, 0.1);
  await assertClose(t, result.logWeights.exp().mean().log(), result.logEvidence);
  await assertClose(
    t,
    meanOf(result, (x) => x.gt(10).astype("float64")),
    [0.75, 0.75],
    { absolute: 0.05 },
  );
});

test.serial("a conjugate regression has the evidence of its marginal Gaussian", async (t) => {
  const x = tensor(
    Array.from({ length: 40 }, (_, i) => [1, Math.sin(i), i / 10]),
    { dtype: "float64" },
  );
  const y = tensor(
    Array.from({ length: 40 }, (_, i) => 2 - i / 5 + Math.cos(7 * i) / 2),
    { dtype: "float64" },
  );
  const model = defineModel({
    parameters: { w: param.real([3]) },
    logDensity: ({ w }) => dist.normal(0, 10).logProb(w).sum(),
    likelihood: { data: { x, y }, logProb: ({ w }, { x, y }) => dist.normal(x.matmul(w), 0.5).logProb(y) },
  });
  const covariance = x.matmul(x.transpose()).mul(100).add(eye(40).mul(0.25));
  const truth = await dist.multivariateNormal(y.mul(0), covariance).logProb(y).item();
  await assertEvidence(t, await smc(model), truth, 0.033);
});

test.serial("a model's prior shows a mode that lies far beyond any guess", async (t) => {
  const model = defineModel({
    parameters: { a: param.real() },
    logDensity: ({ a }) => dist.uniform(-3000, 3000).logProb(a),
    likelihood: {
      data: tensor([0]),
      logProb: ({ a }) => dist.mixture([1, 1], dist.normal([0, 2000], 0.2)).logProb(a),
    },
  });
  await assertEvidence(t, await smc(model, { particles: 1024 }), -Math.log(6000), 0.15);
});

test.serial("log densities from async JavaScript need no score, and may be −∞", async (t) => {
  const externalLogDensities = async (points) =>
    points.map(([a, b]) => (a > 0 ? -a - (b - a) ** 2 / 2 : -Infinity));
  const result = await smc({ dimension: 2, externalLogDensities }, { particles: 2048 });
  await assertEvidence(t, result, LOG_TWO_PI / 2, 0.05);
  await assertClose(t, meanOf(result), [1, 1], { absolute: 0.12 });
  await t.throwsAsync(smc({ dimension: 2, externalLogDensities: () => [1] }), {
    message: /one for each point/,
  });
  t.throws(() => scoresAt(result.particles, { externalLogDensities }), { message: /Use smc/ });
});

test.serial(
  "it starts from a map or a distribution, uses a given score, and repeats with its seed",
  async (t) => {
    const target = { logDensity: (x) => bell(stopGradient(x)), score: (x) => x.sub(3).neg() };
    const options = { initial: createMap(maps.affine(), { dimension: 2 }), particles: 1024 };
    const result = await smc(target, options);
    await assertEvidence(t, result, LOG_TWO_PI, 0.1);
    t.is((await smc(target, options)).logEvidence, result.logEvidence);
    t.not((await smc(target, { ...options, seed: 1 })).logEvidence, result.logEvidence);
    const exact = await smc(bell, { initial: dist.normal([3, 3], 1), particles: 64 });
    await assertClose(t, [exact.logEvidence, exact.logEvidenceError], [LOG_TWO_PI, 0], { absolute: 1e-6 });
  },
);

test.serial("a start that leaves mass out is made good", async (t) => {
  const result = await smc(bell, { initial: dist.uniform(3, 4), dimension: 2, particles: 1024 });
  await assertEvidence(t, result, LOG_TWO_PI, 0.05);
});

test.serial(
  "a log density too large to have a shape, as one that rises without end becomes, warns",
  async (t) => {
    const externalLogDensities = (points) => points.map(([a]) => 1e18 - a * a);
    const result = await smc({ externalLogDensities }, { initial: dist.normal([0], 1), particles: 16 });
    t.like(result.warnings, [{ code: "not-converged" }]);
  },
);

test.serial("copies of a few particles count as few draws", async (t) => {
  const draws = random.normal(random.key(0), [3200, 4]);
  const copies = draws.slice(0, 32).expandDims(1).broadcastTo([32, 100, 4]).reshape([3200, 4]);
  const even = zeros([3200]);
  t.deepEqual(await doubtsAboutDraws(draws, even), []);
  t.like(await doubtsAboutDraws(copies, even), [{ code: "few-effective-draws" }]);
  t.like(await doubtsAboutDraws(zeros([3200, 4]), even), [{ code: "few-effective-draws" }]);
  // Sixteen batches give a variance to within about 37%.
  await assertClose(t, await independentDraws(copies, even), 32, { relative: 0.5 });
});

test.serial("an improper density warns", async (t) => {
  const externalLogDensities = (points) => points.map(([a]) => -a * a);
  t.true(
    codes(await smc({ dimension: 2, externalLogDensities }, { particles: 64 })).includes("not-converged"),
  );
});

test.serial("an abort hands back the unfinished runs, weighted for the target", async (t) => {
  const controller = new AbortController();
  const onProgress = ({ beta }) => beta > 0.3 && controller.abort();
  const options = { initial: dist.normal([0, 0], 4), signal: controller.signal, onProgress };
  const { name, result } = await t.throwsAsync(smc(bell, options));
  t.deepEqual([name, codes(result)], ["AbortError", ["still-annealing"]]);
  await assertClose(t, result.logEvidence, LOG_TWO_PI, { absolute: 0.15 });
});

test.serial("bad arguments are refused", async (t) => {
  const refused = (target, options, message) => t.throwsAsync(smc(target, options), { message });
  await refused(bell, {}, /^smc: .*dimension/);
  await refused(bell, { dimension: 3, initial: dist.normal([0, 0], 1) }, /agree on the dimension/);
  await refused(bell, { dimension: 2, initial: tensor([[0, 0]]) }, /initial must be a distribution/);
  await refused(bell, { dimension: 2, particles: 3 }, /particles/);
  await refused({ score: (x) => x.neg() }, { dimension: 2 }, /needs a log density/);
  const nowhere = (x) => where(x.sum().isNaN(), 0, Number.NaN);
  await refused(nowhere, { dimension: 2 }, /NaN or infinite/);
  await refused(nowhere, { initial: dist.normal([0], 1) }, /NaN or infinite/);
});
