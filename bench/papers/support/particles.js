// What the experiments on particle dynamics share: clocks, repeated runs and classification tables.
import { arange, concat, jit, ones, random, scan, tensor, unroll, where } from "steinflow";
import { plots } from "steinflow/node";
import { readFolds } from "./regression-tables.js";
import { isQuick, sized } from "./size.js";
import { overSeeds } from "./statistics.js";

/** The CPU seconds that `work` takes. Set STEINFLOW_THREADS=1, or they add up over threads. */
export async function cpuSeconds(work) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

/** The CPU milliseconds of one compiled step: the best of three runs of at least 0.1 s each. */
export async function stepMilliseconds(method, start) {
  const advance = jit((particles, limit) => unroll(method, particles, 2 ** 14, { limit }));
  const time = (steps) => cpuSeconds(() => advance(start, tensor(steps, { dtype: "int32" })).data());
  await time(1);
  if (isQuick) return 1000 * (await time(1)) + 1e-3;
  let steps = 2;
  let seconds = await time(steps);
  while (seconds < 0.1 && steps < 2 ** 14) {
    steps *= 2;
    seconds = await time(steps);
  }
  return (1000 * Math.min(seconds, await time(steps), await time(steps))) / steps;
}

/**
 * Tabulates and plots the time of a step in two dimensions against n, where that of the method `SVGD` with 10,000
 * particles is 1. `largest` caps n for a slow method.
 */
export async function timeAgainstSize({ table, plot }, methods, sizes, largest = {}) {
  const rows = [];
  const series = [];
  const timeOf = (method, n) => stepMilliseconds(method, random.normal(random.key(0), [sized(n, 100), 2]));
  const unit = await timeOf(methods.SVGD, 1e4);
  for (const [name, method] of Object.entries(methods)) {
    const x = sizes.filter((n) => n <= (largest[name] ?? n));
    const y = [];
    for (const n of x) y.push(name === "SVGD" && n === 1e4 ? 1 : (await timeOf(method, n)) / unit);
    const from = x.indexOf(1e4);
    const exponent = Math.log(y.at(-1) / y[from]) / Math.log(x.at(-1) / 1e4);
    const times = Object.fromEntries(sizes.map((n, k) => [`n = ${n.toLocaleString("en")}`, y[k]]));
    rows.push({
      "relative time of a step": name,
      ...times,
      "exponent from 10⁴": x.at(-1) > 1e4 ? exponent.toFixed(2) : null,
    });
    series.push({ name, x, y });
  }
  table("scaling", rows);
  await plot(
    "scaling",
    plots.lines(series, { logX: true, logY: true, xLabel: "particles", yLabel: "relative time of a step" }),
  );
}

/** `measure` of the particles after every `stride` steps, stacked over `stops` such stretches. */
export function traceOf(method, start, key, { stops, stride: fullStride, measure }) {
  const stride = sized(fullStride, 1);
  const step = (state, number) => {
    const { info: _, ...next } = method.step(state, random.fold(key, number));
    return [next, null];
  };
  const stretch = (state, numbers) => {
    const [next] = scan(step, state, numbers);
    return [next, measure(next.particles)];
  };
  const numbers = arange(stops * stride, { dtype: "int32" }).add(1);
  return scan(stretch, method.init(start, random.fold(key, 0)), numbers.reshape([stops, stride]))[1];
}

/** The rows `trial(startKey, runKey)` for the seeds 1 to `count`, from one compiled program. */
export async function overKeys(count, trial) {
  const compiled = jit((key) => trial(...random.split(key)));
  return tensor(await overSeeds(count, (seed) => compiled(random.key(seed)).array()));
}

/**
 * A table as a binary task, split 80/20. Inputs are standardised by the training rows and get a column of ones.
 * Labels are 1 where the last column equals `positive`.
 */
export async function readBinaryTask(path, positive) {
  const { part } = await readFolds(path);
  const [training, test] = [part((fold) => fold >= 2), part((fold) => fold < 2)];
  const [mean, sd] = [training[0].mean(0), training[0].variance(0).sqrt()];
  const prepare = async ([x, y]) => {
    const inputs = concat([x.sub(mean).div(where(sd.eq(0), 1, sd)), ones([x.shape[0], 1])], 1);
    const labels = y.eq(positive).astype("float32");
    await inputs.data();
    await labels.data();
    return [inputs, labels];
  };
  return { training: await prepare(training), test: await prepare(test) };
}

/** The share of labels that a logistic regression's particles predict. */
export const accuracy = (model, particles, [inputs, labels]) =>
  model.predict(particles, inputs).gt(0.5).eq(labels.gt(0)).mean();

/** Starts for the weights and log α of a logistic regression: from the prior at α = 100, the mean of Gamma(1, 0.01). */
export const hierarchicalStart = (key, n, dimension) =>
  random
    .normal(key, [n, dimension - 1])
    .mul(0.1)
    .pad(
      [
        [0, 0],
        [0, 1],
      ],
      Math.log(100),
    );
