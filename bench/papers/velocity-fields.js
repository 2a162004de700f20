import {
  arange,
  concat,
  dynamics,
  estimators,
  grad,
  kde,
  nn,
  optim,
  pairwise,
  random,
  ratios,
  run,
  scoresAt,
  stack,
  svgd,
  targets,
  tensor,
  train,
  vmap,
  wasserstein,
  where,
} from "steinflow";
import { plots, readTable } from "steinflow/node";
import { few, ifQuick, sized } from "./support/size.js";
import { overSeeds, summarized, withError } from "./support/statistics.js";

export const paper =
  'Liu, Yu, Simons, Yi & Beaumont, "Minimizing f-Divergences by Interpolating Velocity Fields"';

const briefly = ifQuick({ steps: 2 });
const normals = (seed, n, d) => random.normal(random.key(seed), [n, d]);
const dots = (name, points) => ({ name, x: points.take(0, 1), y: points.take(1, 1) });
const squaredDistance = (a, b) => a.sub(b).square().sum();

/** §5.1. KL is that of the Gaussian with the particles' moments; W₁ is to 5,000 fresh draws. */
async function gaussian({ table, plot }) {
  const target = targets.gaussian([0]);
  const stepSize = 0.1;
  const particleScores = (x) => x.mean(0).sub(x).div(x.variance(0));
  const methods = [
    ["exact field", () => dynamics.probabilityFlow(target, { particleScores, stepSize }), "0.007 in theory"],
    ["Nadaraya–Watson", () => dynamics.nadarayaWatson(target, { stepSize }), "about 0"],
    ["local linear", (samples) => dynamics.divergenceFlow(samples, { stepSize }), "about 0"],
    ["SVGD", () => svgd(target, { stepSize }), "lags badly"],
    // What Liu & Wang's code calls AdaGrad forgets old gradients.
    ["SVGD, RMSProp", () => svgd(target, { optimizer: optim.rmsprop(stepSize) }), "lags less"],
  ];
  const kl = ({ particles: x }) => x.variance().add(x.mean().square()).sub(1).sub(x.variance().log()).div(2);
  const [rows, series] = [[], []];
  for (const [method, make, paper] of methods) {
    const row = { method };
    for (const n of few([100, 250, 500])) {
      const runs = await overSeeds(5, (seed) =>
        run(make(normals(10 + seed, n, 1)), normals(seed, n, 1).mul(0.25).sub(1), {
          steps: sized(20, 2),
          record: kl,
        }),
      );
      row[`KL, n = ${n}`] = withError(await Promise.all(runs.map((result) => kl(result).item())));
      if (n < sized(500, 100)) continue;
      row["W₁, n = 500"] = withError(
        await Promise.all(
          runs.map(({ particles }) => wasserstein(particles, normals(0, sized(5000, 100), 1))),
        ),
      );
      series.push({ name: method, y: runs[0].info });
    }
    rows.push({ ...row, paper });
  }
  table("gaussian", rows);
  await plot("gaussian", plots.lines(series, { logY: true, xLabel: "step", yLabel: "KL" }));
}

/** A network whose output is the logit of `first` against `second`. */
async function classifier(sizes, first, second, iterations) {
  const network = nn.mlp(sizes);
  const loss = (params) =>
    network.apply(params, first).neg().softplus().sum().add(network.apply(params, second).softplus().sum());
  const { params } = await train(loss, network.init(random.key(0)), {
    iterations: sized(iterations, 2),
    optimizer: optim.adam(optim.cosineDecay(0.03, { iterations })),
  });
  return (x) => network.apply(params, x);
}

/** Appendix O.1: the mean squared error of ∇log r at fresh draws of p. */
async function gradient({ table }) {
  const [p, q] = [Math.SQRT1_2, 1].map((sd) => targets.gaussianMixture([[-5], [0], [5]], { sd }));
  const kdeScores = async (samples, at) => {
    const widths = [0.1, 0.15, 0.2, 0.3, 0.4, 0.6];
    const heldOut = (sd) =>
      vmap(kde.embedding(samples.slice(sized(500, 20)), { sd }).logDensity)(
        samples.slice(0, sized(500, 20)),
      ).mean();
    const best = await stack(widths.map(heldOut)).argmax().item();
    return scoresAt(at, kde.embedding(samples, { sd: widths[best] }));
  };
  const matchedScores = async (samples, at) =>
    (await estimators.scoreMatching({ iterations: sized(1000, 2) }).fit(samples)).evaluate(at);
  const difference = (scores) => async (xp, xq, at) => (await scores(xp, at)).sub(await scores(xq, at));
  const methods = {
    "local linear": (xp, xq, at) =>
      ratios.localLinear(xp, xq, { at, bandwidth: ratios.chooseBandwidth(xp, xq).bandwidth }).slope,
    "KDE scores": difference(kdeScores),
    "score matching": difference(matchedScores),
    "logistic MLP": async (xp, xq, at) => {
      const logit = await classifier([1, 32, 1], xp, xq, 1000);
      return grad((x) => logit(x).sum())(at);
    },
  };
  const rows = [];
  for (const [method, estimate] of Object.entries(methods)) {
    const errors = await overSeeds(3, async (seed) => {
      const [xp, xq, at] = [p, q, p].map((each, k) =>
        each.sample(random.key(10 * seed + k), sized(2000, 80)),
      );
      const truth = scoresAt(at, p).sub(scoresAt(at, q));
      return (await estimate(xp, xq, at)).sub(truth).square().mean().item();
    });
    rows.push({ method, "mean squared error": withError(errors), paper: rows.length ? "worse" : "best" });
  }
  table("gradient", rows);
}

/** Appendix O.3. The error is W₁ in the first two coordinates, from fresh draws. */
async function subspace({ table }) {
  const n = sized(1000, 40);
  const rows = [];
  for (const g of few(["sin", "cos"])) {
    const draws = (seed, count) => {
      const z = normals(seed, count, 5);
      return concat([z.slice(0, 1, 1).add(z.slice(1, 2, 1)[g]()), z.slice(1, 5, 1)], 1);
    };
    const trial = async (isLearned, seed) => {
      const [samples, start, fresh] = [
        draws(10 * seed, n),
        normals(10 * seed + 1, n, 5),
        draws(10 * seed + 2, n),
      ];
      const search = { dimension: 2, ...ifQuick({ iterations: 2 }) };
      const features = isLearned ? (await ratios.findSubspace(samples, start, search)).basis : undefined;
      const error = (x) => wasserstein(x.slice(0, 2, 1), fresh.slice(0, 2, 1));
      const space = (x) => (features ? x.matmul(features) : x);
      const bandwidth = await ratios.chooseBandwidth(space(samples), space(start)).bandwidth.item();
      const flow = dynamics.divergenceFlow(samples, { features, bandwidth, stepSize: 0.1 });
      const errors = { "W₁ at 0": await error(start) };
      let result = start;
      for (const steps of sized([10, 20], [1])) {
        result = await run(flow, result, { steps });
        errors[`at ${result.step}`] = await error(result.particles);
      }
      errors.floor = await error(samples);
      if (features)
        errors["overlap with the true plane"] = (await features.slice(0, 2).square().sum().item()) / 2;
      return errors;
    };
    for (const isLearned of [false, true]) {
      const runs = await overSeeds(3, (seed) => trial(isLearned, seed));
      rows.push({ g, space: isLearned ? "learned plane" : "all five", ...summarized(runs, 2) });
    }
  }
  table("subspace", rows);
}

/** §5.2 on three classes in the plane, which the target turns, widens and shifts. */
async function adaptation({ table, plot }) {
  const labels = arange(300, { dtype: "int32" }).mod(3);
  const domain = (seed, turn, sd, shift) => {
    const angles = labels.mul((2 * Math.PI) / 3).add(turn);
    return stack([angles.cos(), angles.sin()], 1)
      .mul(2)
      .add(normals(seed, 300, 2).mul(sd))
      .add(shift);
  };
  const accuracy = (inputs, target) => {
    const votes = (x, [y, label]) => label.eq(arange(3)).mul(squaredDistance(x, y).div(-0.5).exp());
    return pairwise(votes, target, [inputs, labels]).argmax(1).eq(labels).mean().mul(100).item();
  };
  const runs = await overSeeds(5, async (seed) => {
    const [source, target] = [domain(seed, 0, 0.4, 0), domain(100 + seed, 0.7, 0.7, 2)];
    const { inputs, targetLabels } = await ratios.adaptDomain(source, labels, target, briefly);
    const known = await ratios.adaptDomain(source, labels, target, { targetLabels: labels, ...briefly });
    if (seed === 1)
      await plot(
        "adaptation",
        plots.scatter([dots("source", source), dots("target", target), dots("moved", inputs)]),
      );
    const guessed = tensor(targetLabels).eq(labels).mean().mul(100).item();
    return Promise.all([
      accuracy(source, target),
      guessed,
      accuracy(inputs, target),
      accuracy(known.inputs, target),
    ]);
  });
  const names = ["none", "JDOT's labels", "the flow", "the flow, given the true labels"];
  const row = (name, k) => ({
    adaptation: name,
    "accuracy, %": withError(
      runs.map((each) => each[k]),
      1,
    ),
    "paper's mean on Office-Caltech": [67.1, 71.6, 85.8][k],
  });
  table("adaptation", names.map(row));
}

/** The fills to compare: each maps data with gaps to full data. */
const fills = (seed) => ({
  "Gaussian noise": (data) => ratios.impute(data, { steps: 0, bandwidth: 1, seed }),
  "column means": (data) =>
    where(data.isNaN(), where(data.isNaN(), 0, data).sum(0).div(data.isNaN().not().sum(0)), data),
  "the flow": (data) => ratios.impute(data, { seed, ...briefly }),
});

/** A row for each fill, with the mean of each of `measures(filled, full, gaps)` over seeds. */
async function fillTable(seeds, rate, dataOf, measures) {
  const rows = [];
  for (const fill of Object.keys(fills())) {
    const runs = await overSeeds(seeds, async (seed) => {
      const full = dataOf(seed);
      const gaps = random.bernoulli(random.key(100 + seed), rate, full.shape);
      return measures(await fills(seed)[fill](where(gaps, NaN, full)), full, gaps);
    });
    rows.push({ fill, ...summarized(runs) });
  }
  return rows;
}

/** Figure 4: an S of 500 points with a fifth of the entries missing. */
async function sShape({ table, plot }) {
  const curve = (seed, n = sized(500, 40)) => {
    const t = random
      .uniform(random.key(seed), [n])
      .sub(0.5)
      .mul(3 * Math.PI);
    return stack([t.sin(), t.sign().mul(t.cos().sub(1))], 1).add(normals(50 + seed, n, 2).mul(0.05));
  };
  let last;
  const rows = await fillTable(5, 0.2, curve, async (filled, full, gaps) => {
    const distances = pairwise(squaredDistance, filled, curve(0, sized(5000, 100)), { reduce: "min" }).sqrt();
    const isFilled = gaps.any(1);
    last = [dots("imputed", filled), dots("complete", full)];
    return {
      "distance of a filled row from the S": await distances.mul(isFilled).sum().div(isFilled.sum()).item(),
      "W₁ from the complete data": await wasserstein(filled, full),
    };
  });
  table("s-shape", rows);
  await plot("s-shape", plots.scatter(last));
}

/** Figure 5, on the original Wisconsin table (9 columns) with 40% missing, and with a logistic regression. */
async function cancer({ table, dataPath }) {
  const file = await readTable(dataPath("tables", "breast_cancer_wisconsin.csv"));
  const raw = file.tensor(file.columns.slice(0, -1)).astype("float32");
  const inputs = raw.sub(raw.mean(0)).div(raw.variance(0).sqrt());
  const classes = await file.tensor(file.columns.at(-1)).array();
  const rowsOf = (value, half) =>
    classes.flatMap((label, row) => (label === value && row % 2 === half ? [row] : []));
  const rows = await fillTable(
    2,
    0.4,
    () => inputs,
    async (filled, full, gaps) => {
      const logit = await classifier([9, 1], filled.take(rowsOf(4, 0)), filled.take(rowsOf(2, 0)), 300);
      const [malignant, benign] = [4, 2].map((value) => logit(filled.take(rowsOf(value, 1))));
      return {
        AUROC: await malignant.gt(benign.transpose()).mean().item(),
        "RMSE of the fills": await squaredDistance(filled, full).div(gaps.sum()).sqrt().item(),
        "W₁ from the complete data": await wasserstein(filled, full),
      };
    },
  );
  table("cancer", rows);
}

export const experiments = { gaussian, gradient, subspace, adaptation, "s-shape": sShape, cancer };
