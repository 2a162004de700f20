import {
  compositeHyvarinenTest,
  fitOutlierDetector,
  hyvarinenTest,
  kernels,
  ksdTest,
  medianSquaredDistance,
  random,
  targets,
  tensor,
  zeros,
} from "steinflow";
import { plots } from "steinflow/node";
import { intrusions } from "./score-tests/intrusions.js";
import { few, ifQuick, sized } from "./support/size.js";
import { rejectionRates, seriesOf } from "./support/trials.js";

export const paper =
  'Wu, Diao, Elkhalil, Ding & Tarokh, "Score-Based Hypothesis Testing for Unnormalized Models" (2022)';

const float64 = { dtype: "float64" };
const rho = Math.exp(-0.3);
const precision = tensor(
  [
    [1, -rho],
    [-rho, 1],
  ],
  float64,
).div(1 - rho ** 2);
const root = tensor(
  [
    [1, rho],
    [0, Math.sqrt(1 - rho ** 2)],
  ],
  float64,
);

/** The mean of a correlated bivariate normal. */
const bivariate = {
  params: zeros([2], float64),
  family: (mean) => (x) =>
    x
      .sub(mean)
      .dot(precision.matmul(x.sub(mean)))
      .mul(-0.5),
  sample: (mean, key, n) => random.normal(key, [n, 2], float64).matmul(root).add(mean),
};

/** exp(−τ‖x‖⁴) in the plane, where τ‖x‖⁴ is Gamma(½), which is half the square of a normal. */
const quartic = {
  params: tensor(1, float64),
  family: (tau) => (x) => x.square().sum().square().mul(tau).neg(),
  sample(tau, key, n) {
    const [forRadius, forDirection] = random.split(key);
    const radius = random.normal(forRadius, [n, 1], float64).square().div(tau.mul(2)).pow(0.25);
    const direction = random.normal(forDirection, [n, 2], float64);
    return direction.mul(radius.div(direction.square().sum(1, { keepDims: true }).sqrt()));
  },
};

/** 100 draws at `truth`, and a fresh pool from the null hypothesis. */
function trialOf(model, seed, truth, other = truth) {
  const [forDraws, forPool] = random.split(random.key(seed));
  const nullDraws = model.sample(model.params, forPool, sized(2000, 200));
  return { model, draws: model.sample(truth, forDraws, 100), nullDraws, alternative: model.family(other) };
}

const simple =
  (options) =>
  ({ model, draws, nullDraws, alternative }, seed) =>
    hyvarinenTest(draws, model.family(model.params), {
      alternative,
      nullDraws,
      replicates: 199,
      seed,
      ...options,
      ...ifQuick({ replicates: 19 }),
    });
const composite =
  (options) =>
  ({ model, draws, nullDraws }, seed) =>
    compositeHyvarinenTest(draws, model.family, {
      params: model.params,
      nullDraws,
      replicates: 199,
      seed,
      ...options,
      ...ifQuick({ replicates: 19 }),
    });
const gaussianKernel = {
  kernel: kernels.rbf({ bandwidth: (x) => medianSquaredDistance(x).mul(2) }),
  standardize: "none",
};
const ksd = ({ model, draws }, seed) =>
  ksdTest(draws, model.family(model.params), {
    ...gaussianKernel,
    calibration: "rademacher",
    replicates: 199,
    seed,
  });

/** The share of 500 true null hypotheses that each test rejects. The simple test's alternative is `other`. */
async function levels(model, other) {
  const asymptotic = { calibration: "asymptotic", replicates: 5000 };
  const tests = {
    "simple, bootstrap (default)": simple(),
    "simple, asymptotic with null draws": simple(asymptotic),
    "simple, asymptotic without them": simple({ ...asymptotic, nullDraws: undefined }),
    "composite, bootstrap (default)": composite(),
    "composite, asymptotic with null draws": composite(asymptotic),
    "composite, asymptotic without them": composite({ ...asymptotic, nullDraws: undefined }),
    "outlier detector": async ({ model, draws, nullDraws }, seed) =>
      (await fitOutlierDetector(nullDraws, model.family(model.params), { seed })).test(draws.slice(0, 10)),
  };
  const rates = await rejectionRates(
    500,
    (seed) => trialOf(model, seed, model.params, tensor(other, float64)),
    tests,
  );
  return Object.entries(rates).map(([test, rejected]) => ({ test, rejected }));
}

export const experiments = {
  normalLevels: async ({ table }) => table("normalLevels", await levels(bivariate, [0.2, 0])),
  quarticLevels: async ({ table }) => table("quarticLevels", await levels(quartic, 1.5)),

  async power({ table, plot }) {
    // The composite likelihood-ratio tests have closed forms, and χ² limits.
    const likelihoodRatio = async ({ model, draws }) => {
      const mean = draws.mean(0);
      if (model === bivariate)
        return { reject: (await mean.dot(precision.matmul(mean)).item()) * 100 > 5.991 };
      const ratio = 2 * (await draws.square().sum(1).square().mean().item());
      return { reject: 100 * (ratio - 1 - Math.log(ratio)) > 3.841 };
    };
    const tests = { simple: simple(), composite: composite(), "composite LRT": likelihoodRatio, KSD: ksd };
    const [means, taus] = [[], []];
    for (const sd of few([0.1, 0.2, 0.5])) {
      const draw = (seed) =>
        trialOf(bivariate, seed, random.normal(random.key(5000 + seed), [2], float64).mul(sd));
      means.push({ "sd of the mean": sd, ...(await rejectionRates(200, draw, tests)) });
    }
    for (const tau of few([1.3, 1.6, 2]))
      taus.push({
        τ: tau,
        ...(await rejectionRates(200, (seed) => trialOf(quartic, seed, tensor(tau, float64)), tests)),
      });
    table("normal", means);
    table("quartic", taus);
    await plot(
      "quartic",
      plots.lines(seriesOf(taus, "τ", Object.keys(tests)), { xLabel: "τ", yLabel: "power" }),
    );
  },

  async rbm({ table }) {
    const rows = [];
    for (const [visible, hidden, sd] of [
      [50, 40, 0],
      [50, 40, 0.01],
      [50, 40, 0.03],
      [8, 4, 0],
      [8, 4, 0.2],
    ]) {
      const [forWeights, forVisible, forHidden, forPool] = random.split(random.key(0), 4);
      const biases = {
        visibleBias: random.normal(forVisible, [visible]),
        hiddenBias: random.normal(forHidden, [hidden]),
      };
      const family = (weights) => targets.rbm({ weights, ...biases });
      const model = { family, params: random.normal(forWeights, [visible, hidden], float64) };
      const sample = (weights, key, n) => family(weights).sample(key, n, { steps: sized(100, 2) });
      const nullDraws = tensor(await sample(model.params, forPool, sized(2000, 200)).array());
      const draw = (seed) => {
        const [forNoise, forDraws] = random.split(random.key(seed));
        const truth = model.params.add(random.normal(forNoise, [visible, hidden]).mul(sd));
        return { model, draws: sample(truth, forDraws, 100), nullDraws, alternative: family(truth) };
      };
      const tests = {
        ...(sd > 0 && { simple: simple() }),
        KSD: ksd,
        ...(visible < 50 && { composite: composite({ replicates: 39, iterations: 30 }) }),
      };
      rows.push({
        units: `${visible} × ${hidden}`,
        "weight noise": sd,
        ...(await rejectionRates(20, draw, tests)),
      });
    }
    table("rbm", rows);
  },

  intrusions,
};
