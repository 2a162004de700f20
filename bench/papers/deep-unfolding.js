import {
  bnn,
  chebyshevSteps,
  concat,
  dist,
  jit,
  kernels,
  learnSampler,
  ones,
  optim,
  random,
  scan,
  squaredMmd,
  svgd,
  targets,
} from "steinflow";
import { plots, readTable } from "steinflow/node";
import { readFolds, tableFiles } from "./support/regression-tables.js";
import { few, sized } from "./support/size.js";
import { mean, meanCurve, overSeeds, withError } from "./support/statistics.js";

export const paper =
  'Kawamura & Takabe, "Accelerating Convergence of Stein Variational Gradient Descent via Deep Unfolding"';

/** A function from a seed to `measure` of the particles after each `every` steps. */
function curveOf(dynamics, { initial, steps, every }, measure) {
  const compiled = jit((key) => {
    const [forStart, forSteps] = random.split(key, 2);
    const step = (state, stepKey) => [dynamics.step(state, stepKey), null];
    const stretch = (state, stretchKey) => {
      const [next] = scan(step, state, random.split(stretchKey, sized(every, 1)));
      return [next, measure(next.particles)];
    };
    return scan(
      stretch,
      dynamics.init(initial(forStart)),
      random.split(forSteps, sized(steps / every, 2)),
    )[1];
  });
  return (seed) => compiled(random.key(seed)).array();
}

/**
 * The paper's two methods, trained and not, and its two baselines, tuned on the training data and not. Each has a name,
 * and a dynamics or a function that trains one from a seed.
 */
async function methodsFor(task) {
  const { target, initial, period, loss, batchSize, dusvgd, chebyshev } = task;
  const learn = async (method, params, { rate, iterations }, seed) => {
    const options = {
      method,
      params,
      initial,
      steps: sized(period, 2),
      loss,
      batchSize,
      seed,
      reference: false,
    };
    const training = { iterations: Math.min(iterations, sized(Infinity, 2)), optimizer: optim.adam(rate) };
    return (await learnSampler(target, { ...options, ...training })).dynamics();
  };
  /** With several rates, the one whose cycled schedule does best on the training data, as for the baselines. */
  async function trained(name, method, params, { rate, iterations }) {
    const make = (chosen, seed = 0) => learn(method, params, { rate: chosen, iterations }, seed);
    if (!Array.isArray(rate)) return [name, (seed) => make(rate, seed)];
    const [label, , best] = await tuned(name, make, rate);
    return [label, (seed) => make(best, seed)];
  }
  const constant = (stepSize) => svgd(target, { stepSize });
  const rmsprop = (rate) => svgd(target, { optimizer: optim.rmsprop(rate) });
  async function tuned(name, make, grid) {
    let best;
    for (const rate of few(grid)) {
      const dynamics = await make(rate);
      const cost = task.cost(await curveOf(dynamics, task, task.training)(0));
      if (!best || cost < best.cost || Number.isNaN(best.cost)) best = { rate, dynamics, cost };
    }
    return [`${name}, tuned: ${best.rate}`, best.dynamics, best.rate];
  }
  return [
    await trained("DUSVGD", "dusvgd", { stepSizes: ones([sized(period, 2)]).mul(dusvgd.stepSize) }, dusvgd),
    await trained("C-DUSVGD", "c-dusvgd", chebyshev.range, chebyshev),
    ["RMSProp, 0.01", rmsprop(0.01)],
    [`constant, ${dusvgd.stepSize}`, constant(dusvgd.stepSize)],
    ["Chebyshev, untrained", svgd(target, { stepSize: chebyshevSteps(chebyshev.range, period) })],
    await tuned("RMSProp", rmsprop, task.rmspropRates),
    await tuned("constant", constant, task.stepSizes),
  ];
}

/**
 * Runs every method on the test measure, from the same starts. A repeat is one training and `trials` runs, and the
 * standard errors are over repeats. `published` lists the paper's figures for the first four.
 */
async function report({ table, plot }, id, task, published) {
  const [rows, series] = [[], []];
  for (const [method, dynamics] of await methodsFor(task)) {
    const fixed = typeof dynamics === "function" ? undefined : curveOf(dynamics, task, task.test);
    const curves = await overSeeds(task.repeats, async (repeat) => {
      const curve = fixed ?? curveOf(await dynamics(repeat), task, task.test);
      return meanCurve(await overSeeds(task.trials, (trial) => curve(100 * repeat + trial)));
    });
    const average = meanCurve(curves);
    rows.push({
      method,
      ...task.summary(
        average,
        curves.map((curve) => curve.at(-1)),
      ),
      paper: published[rows.length],
    });
    series.push({ name: method, x: average.map((_, k) => (k + 1) * task.every), y: average });
  }
  table(id, rows);
  await plot(id, plots.lines(series, { title: id, xLabel: "steps", ...task.axes }));
}

const finalOf = (values, digits) => (values.every(Number.isFinite) ? withError(values, digits) : "diverged");

/** §IV-A, where `weight` is that of the mode at 2.5. */
const mixture = (id, weight) => (tools) => {
  const [thresholds, every, steps] = [[0.1, 0.05, 0.02, 0.01], 10, 400];
  const target = targets.gaussianMixture([[-2], [2.5]], { weights: [1 - weight, weight] });
  const mmdTo = (draws) => (particles) =>
    squaredMmd(particles, draws, { kernel: kernels.rbf({ bandwidth: 2 }) });
  const [known, fresh] = [900, 1000].map((n, seed) => target.sample(random.key(seed), n));
  const [training, test] = [mmdTo(known), mmdTo(fresh)];
  // An epoch is 18 updates, each on 50 of the 900 draws and one fresh set of particles.
  const loss = (particles, _, key) => mmdTo(known.take(random.integers(key, [50], 0, 900)))(particles);
  const stepsBelow = (curve, threshold) =>
    (curve.findIndex((mmd) => mmd < threshold) + 1) * every || `> ${steps}`;
  const task = {
    ...{ target, every, steps, training, test, loss, period: 10, batchSize: 1, repeats: 10, trials: 5 },
    initial: (key) => random.normal(key, [100, 1]).sub(2),
    dusvgd: { stepSize: 2, rate: 1e-2, iterations: 10 * 10 * 18 },
    chebyshev: { range: { alpha: 0.3, beta: 1 }, rate: 1e-3, iterations: 40 * 18 },
    stepSizes: [1, 2, 3, 4, 6, 8, 12],
    rmspropRates: [0.03, 0.1, 0.2, 0.3, 0.5, 1],
    // The area under the curve rewards both speed and staying there.
    cost: (curve) => mean(curve.map(Math.log)),
    summary: (average, finals) => ({
      ...Object.fromEntries(
        thresholds.map((threshold) => [`steps to ${threshold}`, stepsBelow(average, threshold)]),
      ),
      [`MMD² at ${steps}`]: finalOf(finals, 4),
    }),
    axes: { yLabel: "MMD²", logY: true, reference: { y: 0.02 } },
  };
  return report(tools, id, task, ["≈ 20", "≈ 30", "≈ 280", "≈ 200"]);
};

/** §IV-B on 20,000 rows. The score is 29 times smaller than on the whole table, so all steps are 29 times the paper's. */
async function logistic(tools) {
  const data = await readTable(tools.dataPath("tables", "covertype_20000.csv"));
  const order = random.permutation(random.key(0), data.rowCount);
  const raw = data.tensor(data.columns.slice(0, -1)).take(order).astype("float32");
  const labels = data.tensor(data.columns.at(-1)).take(order).eq(2).astype("float32");
  const cut = 0.8 * data.rowCount;
  const inputs = raw.sub(raw.slice(0, cut).mean(0)).div(raw.slice(0, cut).variance(0).sqrt().maximum(0.01));
  const [x, y] = [inputs.slice(0, cut), labels.slice(0, cut)];
  await Promise.all([x.data(), y.data(), inputs.data(), labels.data()]);
  const target = targets.logisticRegression(x, y, { prior: { shape: 1, rate: 0.01 }, batchSize: 100 });
  const accuracyOn = (from, to) => (particles) =>
    target
      .predict(particles, inputs.slice(from, to))
      .gt(0.5)
      .astype("float32")
      .eq(labels.slice(from, to))
      .astype("float32")
      .mean()
      .mul(100);
  const task = {
    ...{ target, every: 50, steps: 500, period: 10, repeats: 3, trials: 3 },
    initial(key) {
      const precisions = dist.gamma(1, 0.01).sample(random.fold(key, 0), [100, 1]);
      return concat(
        [random.normal(random.fold(key, 1), [100, x.shape[1]]).mul(precisions.rsqrt()), precisions.log()],
        1,
      );
    },
    loss(particles, _, key) {
      const rows = random.integers(key, [500], 0, cut);
      const chances = target.predict(particles, x.take(rows)).clip(1e-6, 1 - 1e-6);
      return dist.bernoulli(chances).logProb(y.take(rows)).mean().neg();
    },
    training: accuracyOn(0, 4000),
    test: accuracyOn(cut),
    dusvgd: { stepSize: 5.8e-4, rate: 1e-7 * 29, iterations: 5000 },
    chebyshev: {
      range: { alpha: 200 / 29 ** 0.5, beta: 500 / 29 ** 0.5 },
      rate: 0.1 / 29 ** 0.5,
      iterations: 1000,
    },
    stepSizes: [1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03],
    rmspropRates: [0.001, 0.003, 0.01, 0.03, 0.1],
    cost: (curve) => -curve.at(-1),
    summary: (average, finals) => ({
      "accuracy at step 50, %": average[0],
      "at step 500, %": finalOf(finals, 1),
    }),
    axes: { yLabel: "test accuracy, %" },
  };
  await report(tools, "logistic", task, [73.3, 73.4, 71.6, 70.7]);
}

const hyperprior = { shape: 1, scale: 0.01 };

/** §IV-C with 10 particles. Errors are in standard deviations of the response. */
const network = (id, weightVariance) => async (tools) => {
  const { train, test } = (await readFolds(tools.dataPath("tables", tableFiles.Boston))).split(0);
  const target = await bnn.regression(...train, {
    hidden: [50],
    weightVariance,
    noiseVariance: hyperprior,
  });
  const scale = await train[1].variance().item();
  const squaredErrorOn =
    ([x, y]) =>
    (particles) =>
      target
        .predictor(particles)
        .members(x.astype("float32"))
        .mean(0)
        .sub(y.astype("float32"))
        .square()
        .mean()
        .div(scale);
  const logRmseOn = (part) => (particles) =>
    squaredErrorOn(part)(particles)
      .log()
      .div(2 * Math.LN10);
  const task = {
    ...{ target, every: 150, steps: 3000, period: 15, repeats: 3, trials: 1 },
    initial: (key) => target.initial(key, 10),
    loss: squaredErrorOn(train),
    training: logRmseOn(train),
    test: logRmseOn(test),
    dusvgd: { stepSize: 1e-4, rate: [1e-7, 1e-6, 1e-5], iterations: 300 },
    chebyshev: { range: { alpha: 50, beta: 50 }, rate: [0.01, 0.1, 1], iterations: 100 },
    stepSizes: [3e-5, 1e-4, 3e-4, 1e-3],
    rmspropRates: [3e-4, 0.001, 0.003, 0.01],
    cost: (curve) => curve.at(-1),
    summary: (average, finals) => ({
      "log₁₀ RMSE at step 150": average[0],
      "at step 3000": finalOf(finals, 2),
    }),
    axes: { yLabel: "log₁₀ test RMSE" },
  };
  await report(tools, id, task, [-0.18, -0.028, 0.12, 0.92]);
};

export const experiments = {
  mixture: mixture("mixture", 0.75),
  "even-mixture": mixture("even-mixture", 0.5),
  logistic,
  network: network("network", hyperprior),
  "fixed-prior": network("fixed-prior", 0.5),
};
