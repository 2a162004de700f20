import { estimators, kernels, medianSquaredDistance, random, scoresAt, targets } from "steinflow";
import { plots } from "steinflow/node";
import { autoencoder } from "./score-estimators/autoencoder.js";
import { few, ifQuick, sized } from "./support/size.js";
import { mean, overSeeds } from "./support/statistics.js";
import { seriesOf, withCost } from "./support/trials.js";

export const paper = 'Zhou, Shi & Zhu, "Nonparametric Score Estimators" (2020)';

const float64 = { dtype: "float64" };
const asInPaper = { kernel: kernels.imq({ bandwidth: medianSquaredDistance }), base: "flat" };

/** d unit Gaussians on random vertices of the unit cube. */
const gridMixture = (d) =>
  targets.gaussianMixture(random.bernoulli(random.key(d), 0.5, [d, d]).astype("float64"));

/** E‖s − ŝ‖²/d on 1,024 fresh points. */
function errorOf(learned, target) {
  const fresh = target.sample(random.key(0), sized(1024, 30), float64);
  return learned.evaluate(fresh).sub(scoresAt(fresh, target)).square().mean().item();
}

async function meanErrors(target, n, runs, named) {
  const row = {};
  for (const [name, estimator] of Object.entries(named)) {
    const trial = async (seed) =>
      errorOf(await estimator.fit(target.sample(random.key(seed), sized(n, 30), float64)), target);
    row[name] = mean(await overSeeds(runs, trial));
  }
  return row;
}

export const experiments = {
  // First, so that the peak memory is its own.
  async scale({ table }) {
    const target = gridMixture(sized(32, 3));
    const samples = target.sample(random.key(1), sized(2000, 30), float64);
    const rows = [];
    for (const [estimator, options] of [
      ["KEF-CG, median bandwidth, flat base", asInPaper],
      ["KEF-CG, defaults", {}],
    ]) {
      const { result, peakMiB } = await withCost(() =>
        estimators.kef({ ...options, solver: "cg" }).fit(samples),
      );
      rows.push({ estimator, error: await errorOf(result, target), "peak MiB": peakMiB });
    }
    table("scale", rows);
  },

  async grid({ table, plot }) {
    const named = {
      Stein: estimators.stein(asInPaper),
      SSGE: estimators.ssge(asInPaper),
      "KEF-CG": estimators.kef({ ...asInPaper, solver: "cg" }),
      Nyström: estimators.nystrom({ ...asInPaper, curlFree: true }),
      "ν-method": estimators.nuMethod(asInPaper),
      Landweber: estimators.landweber(asInPaper),
    };
    const rows = [];
    for (const d of few([2, 8, 64])) {
      for (const n of few([256, 64])) rows.push({ d, n, ...(await meanErrors(gridMixture(d), n, 4, named)) });
    }
    table("grid", rows);
    await plot(
      "grid",
      plots.lines(
        seriesOf(
          rows.filter(({ n }) => n === 256),
          "d",
          Object.keys(named),
        ),
        {
          logX: true,
          xLabel: "dimension",
          yLabel: "error",
        },
      ),
    );
  },

  async defaults({ table }) {
    const named = Object.fromEntries(
      ["stein", "ssge", "kef", "nystrom", "nuMethod", "scoreMatching"].map((name) => [
        name,
        estimators[name](name === "scoreMatching" ? ifQuick({ iterations: 2 }) : {}),
      ]),
    );
    const rows = [];
    for (const [name, target] of few(
      Object.entries({
        "two moons": targets.twoMoons(),
        "four modes": targets.fourModes(),
      }),
    )) {
      const size = await errorOf({ evaluate: (points) => points.mul(0) }, target);
      const errors = Object.entries(await meanErrors(target, 400, 3, named));
      rows.push({
        target: name,
        ...Object.fromEntries(errors.map(([method, error]) => [method, error / size])),
      });
    }
    table("defaults", rows);
  },

  autoencoder,
};
