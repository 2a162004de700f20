import { bnn, concat, linspace, mcmc, optim, random, run, stack, tensor } from "steinflow";
import { plots } from "steinflow/node";
import { readDigits } from "./support/digits.js";
import { scoresOnSplits, tableFiles } from "./support/regression-tables.js";
import { few, ifQuick, sized } from "./support/size.js";
import { overSeeds, summarized, withError } from "./support/statistics.js";

export const paper = "D'Angelo, Fortuin & Wenzel, On Stein Variational Neural Network Ensembles (2021)";

const deterministic = (options) => ({
  DE: bnn.deepEnsemble(options),
  "w-SVGD": bnn.wSvgd(options),
  "f-SVGD": bnn.fSvgd(options),
  "fw-SVGD": bnn.fwSvgd(options),
  "h-SVGD": bnn.hSvgd(options),
});

const stochastic = (options) => ({
  pSGLD: bnn.deepEnsemble({ ...options, stochastic: true }),
  "stochastic w-SVGD": bnn.wSvgd({ ...options, stochastic: true }),
  "stochastic fw-SVGD": bnn.fwSvgd({ ...options, stochastic: true }),
  "stochastic h-SVGD": bnn.hSvgd({ ...options, stochastic: true }),
});

/** The paper's set-up for its two figures, on smaller networks. */
const toy = { hidden: sized([20, 20], [3]), weightVariance: 1, batchSize: 64, standardize: false };
const MEMBERS = sized(10, 3);

/** Each method's ensemble, started from the prior as in the paper, and HMC's. */
async function ensemblesOn(posterior, methods, steps, seed) {
  const start = posterior.samplePrior(random.key(seed), MEMBERS);
  const ensembles = {};
  for (const [name, method] of Object.entries(methods)) {
    const { particles } = await run(method(posterior, { steps }), start, { steps, seed });
    ensembles[name] = particles;
  }
  const hmc = mcmc.hmc(posterior, { warmup: sized(200, 2), leapfrogSteps: sized(100, 2) });
  const record = ({ particles }) => particles;
  const { info } = await run(hmc, ensembles.DE, { steps: sized(400, 4), record, seed });
  ensembles.HMC = concat(sized([250, 300, 350, 399], [3]).map((step) => info.get(step)));
  return Object.entries(ensembles).map(([name, particles]) => [name, posterior.predictor(particles)]);
}

/** A row for each method, with `measure(name, predictor, seed)` over three seeds. */
async function toyRows(posterior, methods, steps, measure) {
  const runs = {};
  await overSeeds(3, async (seed) => {
    for (const [name, predictor] of await ensemblesOn(posterior, methods, sized(steps, 5), seed))
      runs[name] = [...(runs[name] ?? []), await measure(name, predictor, seed)];
  });
  return Object.entries(runs).map(([method, own]) => ({ method, ...summarized(own, 2) }));
}

const circle = (radius, angles) => stack([angles.cos(), angles.sin()], 1).mul(radius);

/** Table 1, on FashionMNIST against MNIST: accuracy, and AUROC by entropy and by disagreement. */
const published = {
  DE: "88.9 / 0.938 / 0.977",
  "w-SVGD": "88.3 / 0.941 / 0.978",
  "f-SVGD": "87.8 / 0.974 / 0.979",
  "fw-SVGD": "88.8 / 0.948 / 0.979",
  "fw-SVGD, softmax": "88.5 / 0.958 / 0.986",
  "h-SVGD": "89.1 / 0.959 / 0.985",
  "h-SVGD, softmax": "88.9 / 0.931 / 0.969",
  pSGLD: "88.6 / 0.902 / 0.957",
  "stochastic fw-SVGD, softmax": "88.6 / 0.955 / 0.984",
};

const compare = "probabilities";

/** Trains on the digits 0 to 6, and takes 7, 8 and 9 as the novel rows. */
const novelty =
  (id, particles, methods) =>
  async ({ table, dataPath }) => {
    const { images: x, labels: y } = await readDigits(dataPath);
    const order = [...y.keys()];
    const isNovel = (row) => y[row] >= 7;
    const familiar = order.filter((row) => !isNovel(row));
    const cut = Math.ceil(familiar.length / 5);
    const [train, test] = [familiar.slice(cut), familiar.slice(0, cut)].map((rows) => [
      x.take(rows),
      rows.map((row) => y[row]),
    ]);
    const rows = [];
    for (const [name, method] of Object.entries(methods)) {
      const runs = await overSeeds(3, async (seed) => {
        const options = {
          method,
          seed,
          particles: sized(particles, 3),
          steps: sized(1000, 2),
          validation: 0,
          weightVariance: 1,
          standardize: false,
          ...ifQuick({ hidden: [3] }),
        };
        const classifier = await bnn.fitClassifier(...train, options);
        const novelty = await classifier.evaluateNovelty(...test, x.take(order.filter(isNovel)));
        return { ...(await classifier.evaluate(...test)), ...novelty };
      });
      const column = (pick, digits) => withError(runs.map(pick), digits);
      rows.push({
        method: name,
        "accuracy, %": column((scores) => 100 * scores.accuracy, 1),
        NLL: column((scores) => -scores.logLikelihood),
        ECE: column((scores) => scores.calibrationError),
        "AUROC(H)": column((scores) => scores.entropy.auroc),
        "AUROC(MD)": column((scores) => scores.disagreement.auroc),
        "paper, FashionMNIST": published[name],
      });
    }
    table(id, rows);
  };

export const experiments = {
  async gap({ table, plot }) {
    const [leftKey, rightKey, noiseKey] = random.split(random.key(1), 3);
    const x = concat([
      random.uniform(leftKey, [45], { low: 1.5, high: 2.5 }),
      random.uniform(rightKey, [45], { low: 4.5, high: 6 }),
    ]);
    const y = x.mul(x.sin()).add(random.normal(noiseKey, [90]).mul(0.5));
    const posterior = await bnn.regression(x, y, { ...toy, noiseVariance: 0.25 });
    const optimizer = optim.adam(0.001);
    const extraInputs = (key) => random.uniform(key, [16], { low: 0, high: 7 });
    const methods = {
      ...deterministic({ optimizer }),
      "h-SVGD, extra inputs": bnn.hSvgd({ optimizer, extraInputs }),
      ...stochastic({}),
    };
    const [grid, series] = [linspace(0, 7, 100), []];
    const rows = await toyRows(posterior, methods, 10_000, async (name, regressor, seed) => {
      const spread = async (at) => (await regressor.predict(at)).modelSd;
      const meanSpread = async (at) => (await spread(at)).mean().item();
      if (seed === 1 && !name.startsWith("stochastic")) series.push({ name, x: grid, y: await spread(grid) });
      return {
        "sd at the data": await meanSpread(x),
        "in the gap": await meanSpread(linspace(3, 4, 11)),
        "at 0 and 7": await meanSpread([0, 7]),
      };
    });
    table("gap", rows);
    await plot("gap", plots.lines(series, { xLabel: "x", yLabel: "sd of the members" }));
  },

  async clusters({ table, plot }) {
    const labels = Array.from({ length: 200 }, (_, k) => k % 5);
    const x = circle(5, tensor(labels).mul((2 * Math.PI) / 5)).add(random.normal(random.key(1), [200, 2]));
    const annealing = bnn.ramp("hyperbolic", { steps: sized(2000, 2) });
    const methods = {
      ...deterministic({ optimizer: optim.adam(0.01), annealing }),
      ...stochastic({ annealing }),
    };
    const [angles, series] = [linspace(0, 2 * Math.PI, 200), []];
    const rows = await toyRows(
      await bnn.classification(x, labels, toy),
      methods,
      5000,
      async (name, classifier, seed) => {
        const far = (await classifier.predict(circle(15, angles))).entropy;
        if (seed === 1) series.push({ name, x: angles, y: far });
        return {
          "training accuracy": (await classifier.evaluate(x, labels)).accuracy,
          "entropy at the data": await (await classifier.predict(x)).entropy.mean().item(),
          "at radius 15": await far.mean().item(),
        };
      },
    );
    table("clusters", rows);
    await plot("clusters", plots.lines(series, { xLabel: "angle", yLabel: "entropy at radius 15" }));
  },

  novelty: novelty("novelty", 5, {
    ...deterministic({}),
    "fw-SVGD, softmax": bnn.fwSvgd({ compare }),
    "h-SVGD, softmax": bnn.hSvgd({ compare }),
    pSGLD: bnn.deepEnsemble({ stochastic: true }),
    "stochastic fw-SVGD, softmax": bnn.fwSvgd({ compare, stochastic: true }),
  }),

  "more-members": novelty("more-members", 20, {
    DE: bnn.deepEnsemble(),
    "f-SVGD": bnn.fSvgd(),
    "h-SVGD": bnn.hSvgd(),
  }),

  async tables({ table, dataPath }) {
    const [errors, likelihoods] = [[], []];
    for (const [name, method] of Object.entries({ ...deterministic({}), pSGLD: stochastic({}).pSGLD })) {
      const [error, likelihood] = [{ RMSE: name }, { "log likelihood": name }];
      for (const [data, file] of few(Object.entries(tableFiles))) {
        const options = {
          method,
          particles: 5,
          steps: 1000,
          weightVariance: 0.2,
          validation: 0.1,
          refit: false,
        };
        const scores = await scoresOnSplits(dataPath("tables", file), options);
        [error[data], likelihood[data]] = [scores.rmse, scores.logLikelihood];
      }
      errors.push(error);
      likelihoods.push(likelihood);
    }
    table("rmse", errors);
    table("log-likelihood", likelihoods);
  },
};
