import { readFileSync } from "node:fs";
import {
  bnn,
  dist,
  fitDeepMarkov,
  fitSteinMixture,
  guides,
  kernels,
  optim,
  random,
  squaredMmd,
  targets,
  tensor,
} from "steinflow";
import { plots } from "steinflow/node";
import { chordSequences, star } from "./support/mixture-tasks.js";
import { scoresOnSplits, tableFiles } from "./support/regression-tables.js";
import { few, ifQuick, sized } from "./support/size.js";
import { overSeeds, summarized, withError } from "./support/statistics.js";

export const paper = '"EinSteinVI: General and Integrated Stein Variational Inference"';

/** Table 1's RMSE. */
const published = {
  Boston: "2.61, 2.49",
  concrete: "4.18, 4.78",
  energy: "0.32, 0.38",
  yacht: "0.53, 0.25",
  wine: "0.60, 0.60",
};

const briefly = ifQuick({ steps: 2 });

export const experiments = {
  async modes({ table, plot }) {
    const target = targets.gaussianMixture([[-2], [2]], { weights: [1 / 3, 2 / 3] });
    const exact = target.sample(random.key(0), 5000);
    const [rows, samples] = [[], [{ name: "target", values: exact.squeeze(1) }]];
    for (const [name, options] of Object.entries({
      "SVGD, 100 points": { guide: guides.point() },
      "1 Gaussian": { particles: 1 },
      "2 Gaussians": { particles: 2 },
      "3 Gaussians": { particles: 3 },
      "3, importance-weighted": { particles: 3, objective: "importance" },
    })) {
      const runs = await overSeeds(5, async (seed) => {
        const fit = await fitSteinMixture(target, {
          ...options,
          optimizer: optim.adagrad(1),
          seed,
          ...briefly,
        });
        const x = fit.sample(random.key(seed), 5000);
        if (seed === 1 && /^[13] Gaussian/.test(name)) samples.push({ name, values: x.squeeze(1) });
        return [
          await x.mean().item(),
          await x.variance().item(),
          (await x.lt(0).sum().item()) / 5000,
          await x.sort(0).sub(exact.sort(0)).abs().mean().item(),
        ];
      });
      const column = (k) =>
        withError(
          runs.map((one) => one[k]),
          2,
        );
      rows.push({
        method: name,
        "mean (0.67)": column(0),
        "variance (4.56)": column(1),
        "mass below 0 (0.34)": column(2),
        "W₁": column(3),
      });
    }
    table("modes", rows);
    await plot("modes", plots.histogram(samples, { title: "⅓ N(−2, 1) + ⅔ N(2, 1)" }));
  },

  async star({ table, plot }) {
    const target = star();
    const [exact, forTuning] = [0, -1].map((seed) => target.sample(random.key(seed), sized(2000, 50)));
    const [rows, clouds] = [[], []];
    for (const [name, kernel] of Object.entries({
      linear: kernels.linear(),
      IMQ: kernels.imq(),
      RBF: kernels.rbf(),
      "random features": kernels.randomFeatures(),
      "linear + random features": kernels.mixture([kernels.linear(), kernels.randomFeatures()]),
      "preconditioned RBF": kernels.preconditioned(),
    })) {
      const settle = (rate, steps, seed) =>
        fitSteinMixture(target, {
          guide: guides.point(),
          particles: 50,
          kernel,
          optimizer: optim.adagrad(rate),
          steps: sized(steps, 2),
          seed,
        });
      const error = async (draws, ...settings) =>
        1000 * (await squaredMmd((await settle(...settings)).particles, draws).item());
      const pilots = [];
      for (const rate of few([0.1, 0.3, 1, 3]))
        pilots.push({ rate, error: await error(forTuning, rate, 1000, 0) });
      const { rate } = pilots.reduce((a, b) => (b.error < a.error ? b : a));
      const after = async (steps) =>
        withError(await overSeeds(3, (seed) => error(exact, rate, steps, seed)), 1);
      rows.push({
        kernel: name,
        rate,
        "10³ MMD², 100 steps": await after(100),
        "1,000 steps": await after(1000),
      });
      const [x, y] = (await settle(rate, 1000, 1)).particles.transpose();
      if (name.endsWith("RBF")) clouds.push({ name, x, y });
    }
    table("star", rows);
    await plot("star", plots.scatter(clouds, { title: "The star" }));
  },

  /** Table 1 has 100 point particles, with the repulsion λ = 1 and with another that it does not state. */
  async regression({ table, dataPath }) {
    const points = (repulsion) => ({
      method: bnn.steinMixture({ guide: guides.point(), repulsion }),
      particles: 100,
    });
    const methods = {
      SVGD: points(1),
      "λ = 0.1": points(0.1),
      "λ = 10": points(10),
      "5 Gaussian guides": { method: bnn.steinMixture(), particles: 5 },
    };
    const rows = [];
    for (const [name, file] of few(Object.entries(tableFiles))) {
      const row = { RMSE: name };
      for (const [label, options] of Object.entries(methods)) {
        const settings = { ...options, weightVariance: 0.5, validation: 0 };
        row[label] = (await scoresOnSplits(dataPath("tables", file), settings, { splits: 3 })).rmse;
      }
      rows.push({ ...row, "paper's SVGD, non-linear": published[name] });
    }
    table("regression", rows);
  },

  /** Table 3, on the 88 keys of a piano. Chorales are cut into pieces of at most 16 steps for training. */
  async chorales({ table, dataPath }) {
    const file = JSON.parse(readFileSync(dataPath("sets", "jsb-chorales-quarter.json"), "utf8"));
    const keysOf = (pitches) => Array.from({ length: 88 }, (_, key) => Number(pitches.includes(key + 21)));
    const [training, test] = [file.train, file.test].map((all) => few(all).map((steps) => steps.map(keysOf)));
    const pieces = training.flatMap((steps) =>
      Array.from({ length: Math.ceil(steps.length / 16) }, (_, k) => steps.slice(16 * k, 16 * k + 16)),
    );
    const steps = tensor(training.flat());
    const chances = steps
      .sum(0)
      .add(0.5)
      .div(steps.shape[0] + 1);
    const memoryless = await dist.bernoulli(chances).logProb(tensor(test.flat())).sum(1).mean().item();
    const rows = [{ model: "independent keys", "test NLL a step": -memoryless }];
    for (const particles of [1, 5]) {
      const runs = await overSeeds(2, async (seed) => {
        const model = await fitDeepMarkov(pieces, {
          particles,
          latentDimension: 16,
          hidden: 32,
          seed,
          ...briefly,
        });
        return -(await model.evaluate(test, { draws: sized(20, 2) })).logLikelihood;
      });
      rows.push({ model: `${particles} particle(s)`, "test NLL a step": withError(runs, 2) });
    }
    table("chorales", rows);
  },

  async markov({ table, plot }) {
    const task = { chords: 4, notes: 12, length: 16, stay: 0.3 };
    const [train, test] = [
      await chordSequences(1, sized(200, 4), task),
      await chordSequences(2, sized(48, 2), task),
    ];
    const [rows, series] = [[{ model: "the true one", "test NLL a step": (-test.exact).toFixed(2) }], []];
    for (const particles of [1, 5]) {
      const name = `${particles} particle(s)`;
      const runs = await overSeeds(3, async (seed) => {
        const model = await fitDeepMarkov(train.sequences, { particles, seed, ...briefly });
        const { logLikelihood, elbo } = await model.evaluate(test.sequences);
        if (seed === 1) series.push({ name, y: model.history });
        return { "test NLL a step": -logLikelihood, "−ELBO": -elbo };
      });
      rows.push({ model: name, ...summarized(runs, 2) });
    }
    table("markov", [
      ...rows,
      { model: "the best without memory", "test NLL a step": (-test.memoryless).toFixed(2) },
    ]);
    await plot("markov", plots.lines(series, { xLabel: "step", yLabel: "ELBO for each time step" }));
  },
};
