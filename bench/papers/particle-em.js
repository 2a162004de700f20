import { spikeSlab } from "steinflow";
import { plots } from "steinflow/node";
import { captured, collinearData, largeStudy, smallStudy } from "./support/collinear.js";
import { ifQuick, sized } from "./support/size.js";
import { mean, overSeeds, withError } from "./support/statistics.js";

export const paper = 'Ročková, "Particle EM for Variable Selection"';

const { particleEm } = spikeSlab;
const ladder = (from, by, count) => Array.from({ length: count }, (_, k) => from - k * by);

/** Models found / per cent of the mass / per cent of the runs that found the top model. */
function cell(runs) {
  const all = (name, factor = 1) => runs.map((run) => factor * run[name]);
  return `${mean(all("models")).toFixed(1)} / ${withError(all("mass", 100), 1)} / ${mean(all("hasTop", 100)).toFixed(0)}`;
}

/** Draws data sets with their true posteriors, and gives a function that scores any options on them. */
async function scorer({ design, prior }, repetitions, method) {
  const cases = await overSeeds(repetitions, async (seed) => {
    // The default repulsion was chosen on the data sets 1 to 40.
    const data = collinearData(100 + seed, design);
    return { data, truth: await spikeSlab.fit(...data, { ...prior, method, seed: -seed }) };
  });
  return async (options) =>
    cell(
      await overSeeds(repetitions, async (seed) => {
        const { data, truth } = cases[seed - 1];
        return captured(await spikeSlab.fit(...data, { ...prior, ...options, seed }), truth);
      }),
    );
}

async function emRow(score, label, settings, published) {
  return {
    K: settings.particles,
    λ: settings.repulsion,
    ...label,
    "expected flips": await score({
      method: particleEm({ ...settings, ...ifQuick({ particles: 5 }), flips: "expected" }),
    }),
    "exact flips": await score({
      method: particleEm({ ...settings, ...ifQuick({ particles: 5 }), flips: "exact" }),
    }),
    "paper's": published,
  };
}

export const experiments = {
  async small({ table }) {
    const score = await scorer(smallStudy, 100, spikeSlab.enumeration());
    const rows = [];
    for (const [particles, repulsion, published] of [
      [1, 0],
      [10, 0, "4.2 / 57 / 88"],
      [10, 1, "9.0 / 77 / 97"],
      [10, 3, "10 / 66 / 91"],
      [100, 0, "12.0 / 82 / 99"],
      [100, 1, "59.3 / 97 / 100"],
      [100, 3, "95.7 / 96 / 100"],
    ])
      rows.push(await emRow(score, {}, { particles, repulsion, initial: 0.1 }, published));
    table("small", rows);

    const spikeVariance = sized(ladder(0.51, 0.01, 42), [0.2, 0.1]);
    const asPrinted = { flips: "expected", repulsion: 1, initial: 0.1 };
    const others = [];
    for (const [method, options, published] of [
      ["equal weights, K = 100", { method: particleEm({ ...asPrinted, weights: "equal" }) }, "28 / 93"],
      ["dynamic, K = 100", { method: particleEm(asPrinted), spikeVariance }],
      [
        "filter, K = 100",
        { method: spikeSlab.repulsiveFilter({ particles: 100 }), spikeVariance },
        "19 / 85",
      ],
      ["search, 10 × 100 steps", { method: spikeSlab.repulsiveSearch({ particles: 10, steps: 100 }) }],
      ["the same, λ = 0", { method: spikeSlab.repulsiveSearch({ particles: 10, steps: 100, repulsion: 0 }) }],
      ["SSVS, 100 steps", { method: spikeSlab.ssvs({ steps: 100, warmup: 0 }) }, "– / 88"],
      ["SSVS, 1,000 steps", { method: spikeSlab.ssvs({ steps: 1000, warmup: 0 }) }, "– / 97"],
    ])
      others.push({ method, ours: await score(options), "paper's": published });
    table("variants", others);
  },

  async large({ table }) {
    const score = await scorer(largeStudy, 30, spikeSlab.ssvs({ steps: sized(50_000, 1100) }));
    const rows = [];
    for (const [particles, repulsion, initial, published] of [
      [50, 0, 0.01, "10.1 / 39.5 / 49"],
      [50, 1, 0, "42.7 / 86.2 / 96"],
      [50, 1, 0.01],
      [200, 0, 0.01, "24.1 / 54.6 / 62"],
      [200, 1, 0, "171.9 / 90.5 / 98"],
      [200, 1, 0.01],
      [200, 2, 0, "167.5 / 75.9 / 83"],
      [200, 3, 0, "155.0 / 61.8 / 68"],
    ]) {
      const start = initial ? "1% ones" : "zeros";
      rows.push(await emRow(score, { start }, { particles, repulsion, initial }, published));
    }
    table("large", rows);
  },

  async path({ table, plot }) {
    const data = collinearData(1, largeStudy.design);
    const options = { ...largeStudy.prior, spikeVariance: sized(ladder(0.201, 0.004, 51), [0.2, 0.001]) };
    const byBlock = (inclusion, block) => 10 * mean(inclusion.slice(10 * block, 10 * block + 10));
    const rows = [];
    for (const [name, id, method] of [
      [
        "expected flips",
        "expected",
        particleEm({ particles: sized(200, 5), flips: "expected", repulsion: 1 }),
      ],
      ["exact flips", "exact", particleEm({ particles: sized(200, 5) })],
      ["filter, K = 1,000", "filter", spikeSlab.repulsiveFilter({ particles: sized(1000, 5) })],
    ]) {
      const { path, inclusion, selected } = await spikeSlab.fit(...data, { ...options, method });
      const blocks = [0, 1, 2, 3].map((block) => byBlock(inclusion, block).toFixed(2));
      rows.push({
        "at v₀ = 0.001": name,
        "inclusion in the four true blocks": blocks.join(", "),
        "median model, from 1": selected.map((i) => i + 1).join(", "),
      });
      const series = [0, 10, 20, 30].map((i) => ({
        name: `predictor ${i + 1}`,
        x: path.map((rung) => rung.spikeVariance),
        y: path.map((rung) => rung.inclusion[i]),
      }));
      await plot(`path-${id}`, plots.lines(series, { title: name, xLabel: "v₀", yLabel: "inclusion" }));
    }
    table("path", rows);
  },
};
