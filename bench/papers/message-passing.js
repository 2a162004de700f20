import {
  dynamics,
  eye,
  linalg,
  mcmc,
  optim,
  pairwise,
  random,
  run,
  scan,
  stack,
  svgd,
  targets,
  tensor,
  unroll,
  vmap,
  zeros,
} from "steinflow";
import { plots } from "steinflow/node";
import { overKeys } from "./support/particles.js";
import { few, ifQuick, sized } from "./support/size.js";

export const paper = "Zhou & Qiu, Augmented Message Passing Stein Variational Gradient Descent";

const STEPS = sized(1000, 2);
const optimizer = optim.adagrad(1);
const matrix = (d, entry) =>
  Array.from({ length: d }, (_, i) => Array.from({ length: d }, (_, j) => entry(i, j)));

function methodsFor(target, factors, splitSizes) {
  const augmented = (splitSize) => [
    `AUMP-${splitSize}`,
    dynamics.augmentedSvgd(target, { splitSize, optimizer }),
  ];
  return {
    SVGD: svgd(target, { optimizer }),
    ...(factors && { MP: dynamics.messagePassingSvgd(target, { factors, optimizer }) }),
    ...Object.fromEntries(splitSizes.map(augmented)),
  };
}

const meanDistance = (xs, ys) =>
  pairwise((x, y) => x.sub(y).square().sum().sqrt(), xs, ys)
    .mean()
    .div(ys.shape[0]);

/** A row for each method, and one for 100 exact draws: the variance as a share of the truth, and two errors, over 3 seeds. */
async function judge(target, methods, offset = 0) {
  const reference = target.sample(random.key(0), sized(2000, 50));
  const within = await meanDistance(reference, reference).item();
  const measure = (x) => {
    const centred = x.sub(x.mean(0));
    const gap = centred.transpose().matmul(centred).div(100).sub(target.covariance);
    return stack([
      x.variance(0).div(target.covariance.diagonal()).mean(),
      meanDistance(x, reference).mul(2).sub(meanDistance(x, x)).sub(within),
      linalg.eigh(gap)[0].abs().max(),
    ]);
  };
  const trials = Object.entries(methods).map(([name, method]) => [
    name,
    (key) => unroll(method, random.normal(key, [100, target.dimension]).add(offset), STEPS),
  ]);
  const rows = [];
  for (const [method, trial] of [...trials, ["exact draws", (key) => target.sample(key, 100)]]) {
    const [variance, energy, covariance] = await (await overKeys(3, (key) => measure(trial(key))))
      .mean(0)
      .array();
    rows.push({
      method,
      "variance / truth": variance,
      "energy distance": energy,
      "covariance error": covariance,
    });
  }
  return rows;
}

async function gaussian({ table, plot }) {
  const rows = [];
  for (const d of few([5, 20, 50])) {
    const target = targets.gaussian(zeros([d]));
    const judged = await judge(target, methodsFor(target, [], d < 50 ? [1, 3] : [3]), 10);
    rows.push(...judged.map((row) => ({ D: d, ...row })));
  }
  table("gaussian", rows);
  const series = [...new Set(rows.map((row) => row.method))].map((name) => {
    const own = rows.filter((row) => row.method === name);
    return { name, x: own.map((row) => row.D), y: own.map((row) => row["variance / truth"]) };
  });
  await plot("gaussian", plots.lines(series, { xLabel: "dimension", yLabel: "variance / truth" }));
}

/** AUMP's variance beside that of plain SVGD in as many dimensions as its small kernels see. */
async function splits({ table }) {
  const varianceOf = async (d, make) => {
    const method = make(targets.gaussian(zeros([d])));
    const trial = (key) =>
      unroll(method, random.normal(key, [100, d]), STEPS)
        .variance(0)
        .mean();
    return (await overKeys(3, trial)).mean().item();
  };
  const rows = [];
  for (const r of few([1, 2, 3, 5])) {
    rows.push({
      r,
      "AUMP-r, D = 12": await varianceOf(12, (target) =>
        dynamics.augmentedSvgd(target, { splitSize: r, optimizer }),
      ),
      "SVGD, D = r + 1": await varianceOf(r + 1, (target) => svgd(target, { optimizer })),
    });
  }
  table("splits", rows);
}

async function spaceship({ table }) {
  const mean = Array.from({ length: 20 }, (_, c) => Number(c < 2));
  const covariance = [0.95, -0.95].map((rho) =>
    matrix(20, (i, j) => (i === j ? 1 : rho * Number(i + j === 1))),
  );
  const target = targets.gaussianMixture([mean, mean], { covariance });
  table("spaceship", await judge(target, methodsFor(target, [[0, 1]], [1, 3])));
}

async function densifying({ table }) {
  const rows = [];
  for (const band of few([1, 19])) {
    // A product of two positive definite matrices, entry by entry, is one too.
    const precision = matrix(
      20,
      (i, j) => 0.5 ** Math.abs(i - j) * Math.max(0, 1 - Math.abs(i - j) / (band + 1)),
    );
    const covariance = await linalg.solve(tensor(precision), eye(20)).array();
    const lambda = tensor(precision);
    // The precision gives the score directly, which matters at 60 scores a sweep.
    const target = { ...targets.gaussian(zeros([20]), { covariance }), score: (x) => x.matmul(lambda).neg() };
    const factors = matrix(20, (i, j) => [i, j])
      .flat()
      .filter(([i, j]) => precision[i][j] !== 0);
    const judged = await judge(target, methodsFor(target, factors, [3]));
    rows.push(...judged.map((row) => ({ band, ...row })));
  }
  table("densifying", rows);
}

async function collapse({ table }) {
  const published = { 10: [1.43, 1.18, 1.17, 1.17], 50: [2.11, 1.63, 1.55, 1.51] };
  const rows = [];
  for (const [m, theirs] of Object.entries(published)) {
    const row = { "max ‖x‖², ours (paper's)": `${m} particles` };
    for (const [k, d] of few([2, 5, 10, 25, 100]).entries()) {
      const end = unroll(
        svgd(targets.gaussian(zeros([d]))),
        random.normal(random.key(1), [Number(m), d]),
        sized(2000, 2),
      );
      row[`D = ${d}`] = `${(await end.square().sum(1).max().item()).toFixed(2)} (${theirs[k] ?? "–"})`;
    }
    rows.push(row);
  }
  table("collapse", rows);
}

/** The path of du = 5u(1 − u²)/(1 + u²) dt + dx by 50 Euler steps, from standard normal increments. */
function pathOf(increments) {
  const advance = (u, noise) => {
    const drift = u.mul(5).mul(u.square().neg().add(1)).div(u.square().add(1));
    const next = u.add(drift.mul(0.02)).add(noise.mul(Math.sqrt(0.02)));
    return [next, next];
  };
  return scan(advance, tensor(0), increments)[1];
}

async function diffusion({ table, plot }) {
  const [pathKey, noiseKey, startKey] = random.split(random.key(1), 3);
  const truth = pathOf(random.normal(pathKey, [50]));
  const observed = tensor(await truth.add(random.normal(noiseKey, [50]).mul(0.1)).array());
  const target = (x) => x.square().add(pathOf(x).sub(observed).div(0.1).square()).sum().mul(-0.5);
  const start = random.normal(startKey, [100, 50]);
  const chains = await run(mcmc.nuts(target, ifQuick({ maxDepth: 2 })), start.slice(0, 4), {
    steps: sized(1000, 10),
    record: (state) => state.particles,
  });
  const results = { NUTS: chains.info.slice(sized(500, 5)).reshape([-1, 50]) };
  for (const [name, method] of Object.entries(methodsFor(target, null, [5]))) {
    results[name] = (await run(method, start, { steps: STEPS })).particles;
  }
  const reference = vmap(pathOf)(results.NUTS);
  const rows = [];
  const series = [];
  for (const [name, particles] of Object.entries(results)) {
    const paths = vmap(pathOf)(particles);
    const sd = paths.variance(0).sqrt();
    rows.push({
      method: name,
      "RMSE to the true path": await paths.mean(0).sub(truth).square().mean().sqrt().item(),
      "sd / NUTS's": await sd.div(reference.variance(0).sqrt()).mean().item(),
    });
    series.push({ name, y: sd });
  }
  table("diffusion", rows);
  await plot("diffusion", plots.lines(series, { xLabel: "observation", yLabel: "sd of the path" }));
}

export const experiments = { gaussian, splits, spaceship, densifying, collapse, diffusion };
