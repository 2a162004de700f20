import { fitTransport, kernels, maps, mcmc, optim, random, run, stack, tensor, wasserstein } from "steinflow";
import { plots } from "steinflow/node";
import { resumable } from "./support/resumable.js";
import { few, ifQuick, sized } from "./support/size.js";
import { median, overSeeds } from "./support/statistics.js";
import {
  fromParameters,
  lotkaVolterra,
  moved,
  oxygenDemand,
  priorMap,
  testBed,
  toParameters,
} from "./support/transport-problems.js";
import { creditScores, scores, widths } from "./support/transport-training.js";

export const paper =
  "Fisher, Nolan, Graham, Prangle & Oates, Measure Transport with Kernel Stein Discrepancy, 2021";

const standardNormal = (x) => x.square().sum().div(-2);
const [drawKey, exactKey] = random.split(random.key(2021));
const figure = (value) => `${Number(value.toPrecision(2))}`;

/** The paper's training: from the given start, by plain Adam, with a length scale of 0.1. */
const asInPaper = (objective, iterations, seed) => ({
  ...{ objective, iterations: Math.min(iterations, sized(Infinity, 2)), seed, optimizer: optim.adam(1e-3) },
  kernel: objective.startsWith("ksd") ? kernels.imq({ lengthScale: 0.1 }) : undefined,
});
const briefly = ifQuick({ iterations: 2, start: "random" });
const fresh = (map) => ({ map, start: "random", dtype: "float32" });

const corners = [-2, 2].flatMap((x) => [-2, 2].map((y) => [x, y]));
const fourIafs = maps.mixture(
  corners.map(() => maps.iaf({ hidden: [8] })),
  { offsets: corners, learnWeights: false },
);

/** The published W₁ are those of KSD-U, KL and KSD-V on the sinusoid, the banana and the four modes. */
const families = [
  ["IAF", maps.iaf(), 1e4, "0.38 0.52 0.39; 0.20 0.07 0.25; 0.67 1.1 0.61"],
  ["stable IAF", maps.stableIaf(), 1e4, "0.35 0.39 0.36; 0.16 0.11 0.19; 0.61 0.62 0.61"],
  ["NAF", maps.naf(), 1e4, "0.55 0.64 0.58; 0.39 0.025 0.43; 0.095 0.11 0.12"],
  ["spline", maps.spline(), 1e4, "0.23 0.58 0.27; 0.20 0.18 0.48; 0.30 0.48 1.2"],
  ["B-NAF", maps.blockNaf(), 1e4, "0.78 1.2 0.85; 0.70 0.18 0.70; 1.0 0.99 1.0"],
  ["cubic", maps.polynomial(), 1e4, "0.40 0.84 0.61; 0.25 0.059 0.41; 0.51 0.43 0.40"],
  ["IAF mixture", fourIafs, 1e4, "1.29 0.61 1.3; 0.19 0.14 0.39; 0.037 0.036 0.040"],
  ["ReLU", maps.network({ inputs: 4 }), 2e4, "0.71 – 0.96; 0.43 – 0.53; 0.22 – 1.2"],
];

const pretrained = new Map();
async function startOf(family, seed) {
  if (family.name !== "network") return fresh(family);
  const options = { dimension: 2, ...fresh(family), ...asInPaper("ksd-u", 1e4, seed) };
  if (!pretrained.has(seed)) pretrained.set(seed, await fitTransport(standardNormal, options));
  return { start: pretrained.get(seed) };
}

const EVEN_POINTS = sized(1024, 32);

const familyTable = ({ table }) =>
  resumable("ksd-transport/families", async (once) => {
    for (const [column, [name, { target, even }]] of few(Object.entries(testBed)).entries()) {
      const exact = even(exactKey, EVEN_POINTS);
      const rows = [];
      for (const [label, family, iterations, published] of families) {
        const [u, kl, v] = published.split("; ")[column].split(" ");
        const distances = (objective, starts) =>
          overSeeds(starts, (seed) =>
            once(`${name}, ${label}, ${objective}, ${seed}`, async () => {
              const options = { ...(await startOf(family, seed)), ...asInPaper(objective, iterations, seed) };
              const map = await fitTransport(target, options);
              return wasserstein(map.sample(drawKey, EVEN_POINTS, { quasiRandom: "sobol" }), exact);
            }),
          );
        const cell = (values) => `${figure(median(values))} / ${figure(Math.min(...values))}`;
        rows.push({
          [name]: label,
          "KSD-U, median / best": cell(await distances("ksd-u", 3)),
          "paper's KSD-U": u,
          "KL, median / best": kl === "–" ? kl : cell(await distances("kl", 3)),
          "paper's KL": kl,
          "KSD-V": figure((await distances("ksd-v", 1))[0]),
          "paper's KSD-V": v,
        });
      }
      table(name.replace(" ", "-"), rows);
      const floors = await overSeeds(5, (seed) => wasserstein(even(random.key(seed), EVEN_POINTS), exact));
      console.log(`Two exact samples lie ${floors.map(figure).join(", ")} apart.`);
    }
  });

/** One for each seed. */
const movements = [
  { angle: 0.8, scale: [1, 1], shift: [0, 0] },
  { angle: 1.6, scale: [1, 1], shift: [-2000, 700] },
  { angle: 2.5, scale: [0.002, 0.002], shift: [1, -4] },
  { angle: 4, scale: [500, 500], shift: [3000, 10_000] },
  { angle: 5.5, scale: [20, 0.05], shift: [-60, 9] },
];
const POINTS = sized(2000, 32);
const bestPublished = { sinusoid: 0.23, banana: 0.16, "four modes": 0.037 };

const defaults = ({ table, plot }) =>
  resumable("ksd-transport/defaults", async (once) => {
    const rows = [];
    for (const [name, { target, even }] of few(Object.entries(testBed))) {
      const exact = target.sample(exactKey, POINTS);
      const floor = await once(name, async () =>
        median(await overSeeds(5, (seed) => wasserstein(target.sample(random.key(seed), POINTS), exact))),
      );
      for (const isMoved of [false, true]) {
        const trial = async (seed) => {
          const problem = isMoved ? moved(target, movements[seed - 1]) : target;
          const map = await fitTransport(problem, { seed, ...briefly });
          const draws = map.sample(random.key(seed), POINTS);
          if (seed === 1 && !isMoved) await plot(name.replace(" ", "-"), scatterOf({ exact, map: draws }));
          const back = problem.back ?? ((points) => points);
          const distance = await wasserstein(back(draws), exact);
          const sobol = map.sample(drawKey, EVEN_POINTS, { quasiRandom: "sobol" });
          const ofEven = await wasserstein(back(sobol), even(exactKey, EVEN_POINTS));
          return { distance, ofEven, warnings: map.warnings.length, polished: map.diagnostics.polished };
        };
        const runs = await overSeeds(5, (seed) => once(`${name}, ${isMoved}, ${seed}`, () => trial(seed)));
        const distances = runs.map(({ distance }) => distance);
        rows.push({
          target: isMoved ? `${name}, moved` : name,
          "median W₁": median(distances),
          worst: Math.max(...distances),
          "noise floor": floor,
          "median W₁, Sobol points": median(runs.map(({ ofEven }) => ofEven)),
          "paper's best KSD": bestPublished[name],
          "training kept": runs.filter(({ polished }) => polished).length,
          warned: runs.filter(({ warnings }) => warnings > 0).length,
        });
      }
    }
    table("defaults", rows);
  });

function scatterOf(clouds) {
  const series = Object.entries(clouds).map(([name, points]) => {
    const [x, y] = points.transpose();
    return { name, x, y };
  });
  return plots.scatter(series);
}

const CHAIN_POINTS = sized(1024, 32);

const CHAINS = sized(32, 4);

/** Every fourth state of each chain, after a warm-up. */
async function nutsDraws(target, seed) {
  const start = random.normal(random.key(seed), [CHAINS, target.dimension], { dtype: "float64" });
  const sampler = mcmc.nuts(target, { warmup: sized(200, 10), maxDepth: sized(6, 2), covariance: "dense" });
  let result = await run(sampler, start.mul(0.1), { steps: sized(200, 10), seed });
  const states = [];
  while (states.length * CHAINS < CHAIN_POINTS) {
    result = await run(sampler, result, { steps: 4 });
    states.push(result.particles);
  }
  const draws = stack(states);
  console.log(`NUTS: the largest R-hat is ${(await (await mcmc.rhat(draws)).max().item()).toFixed(3)}.`);
  return draws.reshape([CHAIN_POINTS, target.dimension]);
}

const posterior =
  (id, problem, { iterations, pretraining, published, starts = 3, triesDefaults = true }) =>
  ({ table, plot }) =>
    resumable(`ksd-transport/${id}`, async (once) => {
      const { target, prior } = await problem();
      const chains = (seed) => once(`NUTS ${seed}`, async () => (await nutsDraws(target, seed)).array());
      const reference = toParameters(prior, tensor(await chains(1)));
      // KSD depends on the coordinates, so the paper's map is trained in the paper's.
      const inParameters = (logDensity) => (y) => logDensity(fromParameters(prior, y));
      const family = maps.compose([maps.blockNaf(), priorMap(prior)]);
      const blockNaf = (objective) => async (seed) => {
        const first = {
          dimension: target.dimension,
          ...fresh(family),
          ...asInPaper("kl", pretraining, seed),
        };
        const start = await fitTransport(inParameters(standardNormal), first);
        const second = { start, ...asInPaper(objective, iterations, seed) };
        const map = await fitTransport(inParameters(target.logDensity), second);
        const draws = map.sample(drawKey, CHAIN_POINTS);
        const widths = await draws.std(0).div(reference.std(0)).array();
        console.log(`${objective}: the sds are ${widths.map(figure).join(", ")} times NUTS's.`, map.warnings);
        return wasserstein(draws, reference);
      };
      const byDefault = async (seed) => {
        const map = await fitTransport(target, { seed, ...briefly });
        const draws = toParameters(prior, map.sample(drawKey, CHAIN_POINTS));
        await plot(id, scatterOf({ NUTS: reference, map: draws }));
        return wasserstein(draws, reference);
      };
      const methods = [
        ["B-NAF, KSD-U", starts, blockNaf("ksd-u")],
        ["B-NAF, KL", starts, blockNaf("kl")],
        [
          "a second NUTS run",
          1,
          async () => wasserstein(toParameters(prior, tensor(await chains(2))), reference),
        ],
        ["B-NAF, Stein", starts, blockNaf("stein")],
        ...(triesDefaults ? [["defaults", 1, byDefault]] : []),
      ];
      const rows = [];
      for (const [k, [method, runs, trial]] of methods.entries()) {
        const values = await overSeeds(runs, (seed) => once(`${method}, ${seed}`, () => trial(seed)));
        rows.push({
          [id]: method,
          runs,
          "median W₁": median(values),
          best: Math.min(...values),
          paper: published[k],
        });
      }
      table(id, rows);
    });

const predatorsAndPrey = {
  iterations: 5e4,
  pretraining: 1e4,
  starts: 1,
  triesDefaults: false,
  published: [0.13, 0.11, 0.107],
};

export const experiments = {
  defaults,
  scores,
  "credit-scores": creditScores,
  families: familyTable,
  "oxygen-demand": posterior("oxygen-demand", oxygenDemand, {
    iterations: 3e4,
    pretraining: 0,
    published: [0.069, 0.015, 0.022],
  }),
  widths,
  // KSD takes about half an hour with the adaptive solver, so the other data sets have fixed steps.
  "lotka-volterra": posterior("lotka-volterra-1", () => lotkaVolterra(0), predatorsAndPrey),
  async "lotka-volterra-rk4"(tools) {
    for (const seed of few([0, 1, 2])) {
      const problem = () => lotkaVolterra(seed, { method: "rk4", steps: 8 });
      await posterior(`fixed-steps-${seed + 1}`, problem, predatorsAndPrey)(tools);
    }
  },
};
