import {
  bnn,
  dynamics,
  eye,
  mcmc,
  optim,
  random,
  run,
  squaredMmd,
  stack,
  svgd,
  targets,
  unroll,
} from "steinflow";
import { plots } from "steinflow/node";
import {
  accuracy,
  hierarchicalStart,
  overKeys,
  readBinaryTask,
  stepMilliseconds,
  timeAgainstSize,
  traceOf,
} from "./support/particles.js";
import { readFolds } from "./support/regression-tables.js";
import { few, sized } from "./support/size.js";
import { overSeeds, withError } from "./support/statistics.js";

export const paper = "Kang, Speedup Methods for Stein Variational Gradient Descent";

const methodsFor = (target, subsetSize, rule = {}, adversary = {}) => ({
  SVGD: svgd(target, rule),
  subset: dynamics.subsetSvgd(target, { subsetSize, ...rule }),
  "control functional": dynamics.subsetSvgd(target, { subsetSize, controlFunctional: true, ...rule }),
  induced: dynamics.inducedSvgd(target, { subsetSize, ...rule }),
  adversarial: dynamics.adversarialSvgd(target, { subsetSize, ...rule, ...adversary }),
});
const names = Object.keys(methodsFor((x) => x, 1));
/** Each method's name, the options of its adversary and a label, with these further adversaries at the end. */
const withAdversaries = (...adversaries) => [
  ...names.map((name) => [name, {}, name]),
  ...adversaries.map((options) => [
    "adversarial",
    options,
    `adversarial, ${Object.entries(options).flat().join(" ")}`,
  ]),
];
const prior = { shape: 1, rate: 0.01 };

const scaling = (tools) =>
  timeAgainstSize(tools, methodsFor(targets.gaussian([0, 0]), 5), [100, 2500, 1e4, 1e5, 1e6], { SVGD: 1e4 });

async function gaussian({ table }) {
  const rows = [];
  for (const [name, adversary, label] of withAdversaries(
    { statistic: "u" },
    { repulsion: 0 },
    { adversary: "paper" },
  )) {
    const errors = await overKeys(20, (first, key) => {
      const [meanKey, shapeKey, startKey] = random.split(first, 3);
      const [mean, factor] = [random.normal(meanKey, [2]), random.normal(shapeKey, [2, 2])];
      const covariance = factor.matmul(factor.transpose()).add(eye(2).mul(0.5));
      const method = methodsFor(targets.gaussian(mean, { covariance }), 10, {}, adversary)[name];
      const x = unroll(method, random.normal(startKey, [50, 2]), sized(1000, 2), { key });
      const centred = x.sub(x.mean(0));
      const gaps = [x.mean(0).sub(mean), centred.transpose().matmul(centred).div(50).sub(covariance)];
      return stack(gaps.map((gap) => gap.square().mean().sqrt()));
    });
    const [means, covariances] = await errors.transpose().array();
    rows.push({
      method: label,
      "RMSE of the mean": withError(means, 4),
      "of the covariance": withError(covariances),
    });
  }
  table("gaussian", rows);
}

async function posterior({ table, plot, dataPath }) {
  const { training } = await readBinaryTask(dataPath("tables", "breast_cancer_wisconsin.csv"), 4);
  const model = targets.logisticRegression(...training.map((rows) => rows.slice(0, sized(263, 100))), {
    prior,
  });
  const start = (key, n) => hierarchicalStart(key, n, model.dimension);
  const chains = await run(mcmc.nuts(model), start(random.key(0), 4), {
    steps: sized(1000, 10),
    record: (state) => state.particles,
  });
  const reference = chains.info.slice(sized(500, 5)).reshape([-1, model.dimension]);
  const sizes = few([
    [10, 5],
    [50, 20],
    [150, 35],
  ]);
  const rows = [];
  const series = [];
  for (const [name, adversary, label] of withAdversaries(
    { adversary: "paper" },
    { learn: "points" },
    { iterations: 0 },
  )) {
    const y = [];
    for (const [n, m] of sizes) {
      const trial = (first, key) =>
        squaredMmd(
          unroll(methodsFor(model, m, {}, adversary)[name], start(first, n), sized(2000, 2), { key }),
          reference,
        );
      y.push(await (await overKeys(3, trial)).sqrt().mean().item());
    }
    rows.push({
      "MMD to NUTS": label,
      ...Object.fromEntries(sizes.map(([n, m], k) => [`n = ${n}, m = ${m}`, y[k]])),
    });
    series.push({ name: label, x: sizes.map(([n]) => n), y });
  }
  table("posterior", rows);
  await plot(
    "posterior",
    plots.lines(series, { xLabel: "particles", yLabel: "MMD", logX: true, logY: true }),
  );
}

async function covertype({ table, plot, dataPath }) {
  const { training, test } = await readBinaryTask(dataPath("tables", "covertype_20000.csv"), 2);
  const model = targets.logisticRegression(...training, { prior, batchSize: 100 });
  const start = (key) => hierarchicalStart(key, 100, model.dimension);
  const course = { stops: 8, stride: 250, measure: (x) => accuracy(model, x, test) };
  const rows = [];
  const series = [];
  let unit;
  for (const [name, method] of Object.entries(
    methodsFor(model, 20, { optimizer: optim.adagrad(0.05) }, { batchSize: 20 }),
  )) {
    const y = await (await overKeys(3, (first, key) => traceOf(method, start(first), key, course)))
      .mean(0)
      .array();
    const time = await stepMilliseconds(method, start(random.key(0)));
    unit ??= time;
    rows.push({
      method: name,
      "accuracy at 250": y[0],
      "at 1,000": y[3],
      "at 2,000": y[7],
      "time / SVGD's": time / unit,
    });
    series.push({ name, x: y.map((_, k) => 250 * (k + 1)), y });
  }
  table("covertype", rows);
  await plot("covertype", plots.lines(series, { xLabel: "steps", yLabel: "test accuracy" }));
}

async function network({ table, dataPath }) {
  const { train, test } = (await readFolds(dataPath("tables", "concrete.csv"))).split(0);
  const model = await bnn.regression(...train, { hidden: [sized(50, 3)] });
  const start = (seed) => model.initial(random.key(seed), 20);
  const methods = methodsFor(model, 10, { optimizer: optim.adagrad(0.05) }, { iterations: 1, batchSize: 10 });
  const errorAfter = async (method, steps) => {
    const errors = await overSeeds(3, async (seed) => {
      const { particles } = await run(method, start(seed), { steps: sized(steps, 2), seed });
      const { mean } = await model.predictor(particles).predict(test[0]);
      return mean.sub(test[1]).square().mean().sqrt().item();
    });
    return withError(errors, 2);
  };
  const budget = 2000 * (await stepMilliseconds(methods.SVGD, start(0)));
  const rows = [];
  for (const [name, method] of Object.entries(methods)) {
    const steps = name === "SVGD" ? 2000 : Math.round(budget / (await stepMilliseconds(method, start(0))));
    const [equalSteps, equalTime] = [await errorAfter(method, 2000), await errorAfter(method, steps)];
    rows.push({
      method: name,
      "test RMSE at 2,000 steps": equalSteps,
      "steps in SVGD's time": steps,
      "RMSE then": equalTime,
    });
  }
  table("network", rows);
}

export const experiments = { scaling, gaussian, posterior, covertype, network };
