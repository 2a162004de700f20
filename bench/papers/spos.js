import { defineModel, dynamics, jit, param, random, stack, targets, tensor, where } from "steinflow";
import { plots } from "steinflow/node";
import { readBinaryTask, traceOf } from "./support/particles.js";
import { few, sized } from "./support/size.js";
import { overSeeds } from "./support/statistics.js";

export const paper = "Zhang, Zhao & Chen, Variance Reduction in Stochastic Particle-Optimization Sampling";

const BATCH = 15;
/** Step sizes, times the number of rows. */
const GRID = [0.003, 0.01, 0.03, 0.1, 0.3, 1];

/** Each estimator's options, the passes over the data that its start costs, and those of each epoch of N/B steps. */
const estimatorsFor = (model, features) => ({
  plain: [{}, 0, 1],
  SAGA: [{ varianceReduction: "saga", features }, 1, 1],
  SVRG: [{ varianceReduction: "svrg", anchor: "random" }, 0, 3],
  "SVRG II": [{ varianceReduction: "svrg" }, 0, 3],
  "SVRG⁺": [{ varianceReduction: "svrg", anchorBatchSize: Math.ceil(model.dataSize / 10) }, 0, 2.1],
});

/**
 * Tunes the step size on seed 0 for the least first entry of `measure`, averaged over the run. Returns the mean over
 * other seeds of each entry at each pass.
 */
async function tunedCurves(
  method,
  model,
  [options, first, perEpoch],
  { passes, seeds, measure, n = 50, grid = GRID },
) {
  const epoch = Math.ceil(model.dataSize / BATCH);
  const stride = Math.floor(epoch / perEpoch);
  const compiled = jit((stepSize, seed) => {
    const [startKey, key] = random.split(seed);
    const start = random.normal(startKey, [sized(n, 2), model.dimension]);
    const chosen = method(model, { stepSize, batchSize: BATCH, ...options });
    return traceOf(chosen, start, key, { stops: passes - first, stride, measure });
  });
  const trace = (size, seed) => compiled(tensor(size / model.dataSize), random.key(seed));
  const losses = [];
  for (const size of few(grid))
    losses.push(
      (
        await trace(size, 0)
          .slice(1 - first)
          .mean(0)
          .array()
      )[0],
    );
  const size = grid[losses.indexOf(Math.min(...losses.filter(Number.isFinite)))];
  const runs = await overSeeds(seeds, (seed) => trace(size, seed).array());
  const curves = await tensor(runs).mean(0).transpose().array();
  return { size, curves: curves.map((curve) => [...new Array(first).fill(Number.NaN), ...curve]) };
}

/** Tabulates entry 1 of the measure at the passes `shown`, and entry 2 at the end. */
async function race({ table, plot }, id, model, { features, methods, shown, labels, ...settings }) {
  const rows = [];
  const series = [];
  for (const [family, method] of Object.entries(methods)) {
    for (const [estimator, costs] of Object.entries(estimatorsFor(model, features))) {
      const { size, curves } = await tunedCurves(method, model, costs, { ...settings, passes: shown.at(-1) });
      const name = `${family}, ${estimator}`;
      const cells = shown.map((pass) => [`${pass} passes`, curves[1][pass - 1]]);
      rows.push({ [labels[0]]: name, hN: size, ...Object.fromEntries(cells), [labels[1]]: curves[2].at(-1) });
      series.push({ name, x: curves[1].map((_, k) => k + 1), y: curves[1] });
    }
  }
  table(id, rows);
  await plot(id, plots.lines(series, { xLabel: "passes over the data", yLabel: labels[0] }));
}

const families = {
  SPOS: dynamics.spos,
  Langevin: dynamics.sgld,
  // The Stein part has ten times the weight, and the step is scaled to keep the Langevin part's.
  "SPOS, β = 10": (target, { stepSize, ...rest }) =>
    dynamics.spos(target, { ...rest, beta: 10, stepSize: stepSize.mul(10) }),
};

async function lognormal(tools) {
  const [meanKey, dataKey] = random.split(random.key(100));
  const logs = tensor(
    await random
      .normal(dataKey, [1000, 10])
      .add(random.normal(meanKey, [10]))
      .array(),
  );
  const model = defineModel({
    parameters: { mu: param.real([10]) },
    logDensity: ({ mu }) => mu.square().sum().div(-2),
    likelihood: { data: logs, logProb: ({ mu }, rows) => rows.sub(mu).square().sum().div(-2) },
  });
  const measure = (x) => {
    const error = x.mean(0).sub(logs.sum(0).div(1001)).square().mean().log().div(Math.LN10);
    return stack([error, error, x.variance(0).mean().mul(1001)]);
  };
  const labels = ["log₁₀ MSE of the mean", "variance / truth"];
  await race(tools, "lognormal", model, { methods: families, shown: [2, 4, 10], seeds: 50, measure, labels });
}

/** Step sizes are chosen by the training rows; the test rows are only reported. */
async function logisticTask(path, positive) {
  const { training, test } = await readBinaryTask(path, positive);
  const model = targets.logisticRegression(...training);
  const chances = (x, [inputs, labels]) => {
    const p = model.predict(x, inputs);
    return where(labels.gt(0), p, p.neg().add(1)).maximum(1e-7);
  };
  const measure = (x) =>
    stack([
      chances(x, training).log().mean().neg(),
      chances(x, test).log().mean(),
      chances(x, test).gt(0.5).mean(),
    ]);
  return { model, features: training[0], measure, labels: ["test log-likelihood", "accuracy"] };
}

async function pima(tools) {
  const { model, ...task } = await logisticTask(tools.dataPath("tables", "pima_diabetes.csv"), 1);
  const grid = [...GRID.slice(2), 3];
  await race(tools, "pima", model, { ...task, methods: families, shown: [2, 4, 10], seeds: 10, grid });
  const row = { particles: "test log-likelihood" };
  for (const n of few([1, 2, 4, 8, 16])) {
    const settings = { ...task, passes: 10, seeds: 30, n, grid };
    const { curves } = await tunedCurves(
      dynamics.spos,
      model,
      estimatorsFor(model, task.features).SAGA,
      settings,
    );
    row[`M = ${n}`] = curves[1].at(-1);
  }
  tools.table("particles", [row]);
}

async function covertype(tools) {
  const { model, ...task } = await logisticTask(tools.dataPath("tables", "covertype_20000.csv"), 2);
  const settings = {
    methods: { SPOS: dynamics.spos },
    shown: [2, 4, 6],
    seeds: 3,
    grid: [0.03, 0.1, 0.3, 1],
    n: 16,
  };
  await race(tools, "covertype", model, { ...task, ...settings });
}

export const experiments = { lognormal, pima, covertype };
