import {
  dynamics,
  kernels,
  linspace,
  mcmc,
  optim,
  random,
  stack,
  svgd,
  targets,
  tensor,
  unroll,
  vmap,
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
import { sized } from "./support/size.js";

export const paper =
  "Li, Li, Liu, Liu & Lu, A stochastic version of Stein variational gradient descent for efficient sampling";

/** The paper's h is a variance. Its kernel's constant factor cancels in AdaGrad. */
const batched = (target, batchSize, h, optimizer, options) =>
  dynamics.randomBatchSvgd(target, {
    batchSize,
    kernel: kernels.rbf({ bandwidth: 2 * h }),
    optimizer,
    ...options,
  });

async function mixture({ table, plot }) {
  const target = targets.gaussianMixture([[-2], [2]], { weights: [1, 2] });
  const exact = tensor([2 / 3, 5, Math.cos(4) / Math.E ** 2]);
  const start = (key) => random.normal(key, [256, 1]).sub(10);
  const seconds = { 2: 0.055, 8: 0.178, 32: 0.27, 128: 0.314 };
  const rows = [];
  const samples = [];
  for (const [rule, optimizer] of [
    ["AdaGrad 0.2", optim.adagrad(0.2)],
    ["RMSProp 0.2", optim.rmsprop(0.2)],
  ]) {
    const full = svgd(target, { optimizer });
    const fullTime = await stepMilliseconds(full, start(random.key(0)));
    const cases = Object.keys(seconds).map((p) => [
      `p = ${p}`,
      batched(target, Number(p), 2, optimizer),
      seconds[p],
    ]);
    cases.push(
      ["p = 8, with replacement", batched(target, 8, 2, optimizer, { replacement: true })],
      ["SVGD", full, 0.733],
    );
    for (const [name, method, theirs] of rule === "AdaGrad 0.2" ? [cases[1], cases.at(-1)] : cases) {
      const x = (
        await overKeys(20, (first, key) => unroll(method, start(first), sized(500, 2), { key }))
      ).squeeze(-1);
      const moments = stack([x, x.square(), x.mul(2).cos()], -1).mean(1);
      const [first, second, third] = await moments.sub(exact).square().mean(0).array();
      rows.push({
        method: name,
        steps: rule,
        "MSE x": first,
        "MSE x²": second,
        "MSE cos 2x": third,
        "speed-up": method === full ? 1 : fullTime / (await stepMilliseconds(method, start(random.key(0)))),
        "paper's": theirs && 0.733 / theirs,
      });
      if (rule !== "AdaGrad 0.2" && name === "p = 8") samples.push({ name, values: x.reshape([-1]) });
    }
  }
  table("mixture", rows);
  samples.push({ name: "exact", values: target.sample(random.key(0), 5120).squeeze(1) });
  await plot("mixture", plots.histogram(samples));
}

async function banana({ table, plot }) {
  const target = targets.doubleBanana();
  const centres = tensor([
    [0, 0.5],
    [0, -0.5],
  ]);
  const bumps = (x) => x.expandDims(1).sub(centres).square().sum(-1).mul(-2).exp();
  const axis = linspace(-4, 4, 801, { dtype: "float64" }).add(1e-3);
  const grid = stack([axis.broadcastTo([801, 801]), axis.broadcastTo([801, 801]).transpose()], -1).reshape([
    -1, 2,
  ]);
  const exact = tensor(await vmap(target.logDensity)(grid).softmax().matmul(bumps(grid)).array());
  const start = (key, n) => random.normal(key, [n, 2]).mul(0.4);
  const rows = [];
  const report = async (method, trial, [first, second]) => {
    const estimates = await overKeys(20, (...keys) => bumps(trial(...keys)).mean(0));
    const [ours1, ours2] = await estimates.sub(exact).square().mean(0).mul(1000).array();
    rows.push({
      method,
      "10³ MSE h₁": ours1,
      "paper's h₁": first,
      "10³ MSE h₂": ours2,
      "paper's h₂": second,
    });
  };
  const particles = (p) => (first, key) =>
    unroll(batched(target, p, 0.1, optim.adagrad(0.2)), start(first, 512), sized(800, 2), { key });
  const published = {
    2: [0.094, 0.956],
    8: [0.186, 2.247],
    32: [0.227, 2.015],
    128: [0.291, 1.062],
    512: [0.385, 0.563],
  };
  for (const [p, theirs] of Object.entries(published)) await report(`p = ${p}`, particles(Number(p)), theirs);
  const walk = mcmc.randomWalk(target, { stepSize: Math.sqrt(0.005) });
  const chain = (first, key) =>
    traceOf(walk, start(first, 1), key, {
      stops: sized(1024, 514),
      stride: 100,
      measure: (x) => x.get(0),
    }).slice(512);
  await report("Metropolis–Hastings", chain, [6.07, 3.52]);
  table("banana", rows);
  const cloud = (name, points) => ({ name, x: points.transpose().get(0), y: points.transpose().get(1) });
  const clouds = [
    cloud("exact", target.sample(random.key(0), 512)),
    cloud("p = 8", particles(8)(...random.split(random.key(1)))),
  ];
  await plot("banana", plots.scatter(clouds));
}

async function covertype({ table, plot, dataPath }) {
  const { training, test } = await readBinaryTask(dataPath("tables", "covertype_20000.csv"), 2);
  const model = targets.logisticRegression(...training, { prior: { shape: 1, rate: 0.01 }, batchSize: 100 });
  const optimizer = optim.adagrad(0.05);
  const start = (key) => hierarchicalStart(key, sized(512, 16), model.dimension);
  const full = svgd(model, { optimizer });
  const fullTime = await stepMilliseconds(full, start(random.key(0)));
  const rows = [];
  const series = [];
  for (const [name, method, early, late, seconds] of [
    ["p = 2", batched(model, 2, 256, optimizer), 0.709, 0.7471, 8.59],
    ["p = 8", batched(model, 8, 256, optimizer), 0.7342, 0.7534, 16.28],
    ["SVGD", full, 0.7347, 0.7511, 47.01],
  ]) {
    const course = { stops: 12, stride: 500, measure: (x) => accuracy(model, x, test) };
    const y = await (await overKeys(3, (first, key) => traceOf(method, start(first), key, course)))
      .mean(0)
      .array();
    rows.push({
      method: name,
      "accuracy at 1,000": y[1],
      "paper's at 1,000": early,
      "at 6,000": y[11],
      "paper's at 6,000": late,
      "speed-up": method === full ? 1 : fullTime / (await stepMilliseconds(method, start(random.key(0)))),
      "paper's": 47.01 / seconds,
    });
    series.push({ name, x: y.map((_, k) => 500 * (k + 1)), y });
  }
  table("covertype", rows);
  await plot("covertype", plots.lines(series, { xLabel: "steps", yLabel: "test accuracy" }));
}

function scaling(tools) {
  const target = targets.gaussian([0, 0]);
  const methods = {
    "p = 2": dynamics.randomBatchSvgd(target, { batchSize: 2 }),
    "p = 8": dynamics.randomBatchSvgd(target),
    "p = 8, with replacement": dynamics.randomBatchSvgd(target, { replacement: true }),
    SVGD: svgd(target),
  };
  return timeAgainstSize(tools, methods, [1e4, 1e5, 1e6], { SVGD: 1e4 });
}

export const experiments = { mixture, banana, covertype, scaling };
