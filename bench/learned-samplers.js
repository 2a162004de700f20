// Checks learnSampler's defaults on regression tables: steps against tuned SVGD, and moments against Metropolis.
// Usage: STEINFLOW_DATA=folder node bench/learned-samplers.js [table ...]
// The folder holds tables/<name>.csv: numeric columns under a header, the response last.
import {
  concat,
  hessian,
  learnSampler,
  linalg,
  ones,
  optim,
  random,
  run,
  squaredKsd,
  vmap,
  where,
  zeros,
} from "steinflow";
import { readTable } from "steinflow/node";
import { baselines, tune } from "../examples/support/baselines.js";

const [STEPS, PARTICLES, MAX_STEPS, MAX_ROWS] = [20, 64, 400, 2000];
const logistic = ["pima_diabetes", "breast_cancer_wisconsin", "german_credit_numeric", "covertype_20000"];
const linear = ["yacht", "energy", "concrete", "wine_quality_red", "boston_housing"];

/** Constant columns become zero. */
const standardised = (columns) => columns.sub(columns.mean(0)).div(columns.variance(0).sqrt().maximum(1e-6));

/** Logistic regression, or linear regression with log σ as the last coordinate. Every prior is N(0, 2.5²). */
async function posterior(folder, name, dtype) {
  const table = await readTable(`${folder}/tables/${name}.csv`);
  const rows = Math.min(table.rowCount, MAX_ROWS);
  const inputs = standardised(table.tensor(table.columns.slice(0, -1)).slice(0, rows));
  const x = concat([ones([rows, 1]), inputs], 1).astype(dtype);
  const response = table.tensor(table.columns.at(-1)).slice(0, rows);
  const d = x.shape[1];
  const logPrior = (w) => w.div(2.5).square().sum().div(-2);
  if (logistic.includes(name)) {
    const y = response.eq(name.startsWith("covertype") ? 2 : response.max()).astype(dtype);
    const logLikelihood = (logits) => y.mul(logits).sub(logits.softplus()).sum();
    return { dimension: d, logDensity: (w) => logLikelihood(x.matmul(w)).add(logPrior(w)) };
  }
  const y = standardised(response).astype(dtype);
  const logDensity = (w) => {
    const squares = x.matmul(w.slice(0, d)).sub(y).square().sum();
    return squares.mul(w.get(d).mul(-2).exp()).div(-2).sub(w.get(d).mul(rows)).add(logPrior(w));
  };
  return { dimension: d + 1, logDensity };
}

/** Means and standard deviations from 128 random-walk Metropolis chains, shaped by the curvature at the mode. */
async function referenceMoments({ dimension, logDensity }) {
  const energy = (w) => logDensity(w).neg();
  const { params: mode } = await optim.lbfgs(energy, zeros([dimension], { dtype: "float64" }));
  const upper = linalg.cholesky(hessian(energy)(mode)).transpose();
  const noise = (key) =>
    linalg
      .solveTriangular(upper, random.normal(key, [dimension, 128], { dtype: "float64" }), { lower: false })
      .transpose();
  const metropolis = {
    init: (particles) => ({ particles, energies: vmap(energy)(particles) }),
    step({ particles, energies }, key) {
      const [forMove, forChoice] = random.split(key, 2);
      const proposed = particles.add(noise(forMove).mul(2.38 / Math.sqrt(dimension)));
      const next = vmap(energy)(proposed);
      const accept = random.uniform(forChoice, [128]).log().lt(energies.sub(next));
      return {
        particles: where(accept.expandDims(1), proposed, particles),
        energies: where(accept, next, energies),
      };
    },
  };
  const steps = 40 * dimension;
  const { info } = await run(metropolis, mode.add(noise(random.key(2))), {
    steps,
    record: ({ particles }) => particles,
  });
  const draws = info.slice(steps / 2, steps).reshape([-1, dimension]);
  return { mean: draws.mean(0), sd: draws.variance(0).sqrt() };
}

const folder = process.env.STEINFLOW_DATA;
if (!folder) console.log("Skipped: set STEINFLOW_DATA to the folder that holds tables/.");
else
  console.log("| table | d | KSD² | constant step | Adam | worst mean error, in sd | sd ratio | warnings |");
for (const name of folder
  ? process.argv.length > 2
    ? process.argv.slice(2)
    : [...logistic, ...linear]
  : []) {
  const target = await posterior(folder, name, "float32");
  const initial = (key) => random.normal(key, [PARTICLES, target.dimension]);
  const sampler = await learnSampler(target, { initial, steps: STEPS });
  const start = initial(random.key(1));
  const particles = sampler.apply(start);
  const goal = await squaredKsd(particles, target).item();
  const cells = [name, target.dimension, goal.toPrecision(3)];
  for (const baseline of baselines) {
    const { steps, lowest } = await tune(baseline, { target, start, goal, maxSteps: MAX_STEPS });
    cells.push(steps <= MAX_STEPS ? steps : `> ${MAX_STEPS} (${lowest.toPrecision(3)})`);
    if (steps < 4 * STEPS) process.exitCode = 1;
  }
  const { mean, sd } = await referenceMoments(await posterior(folder, name, "float64"));
  const ratios = await particles.variance(0).sqrt().div(sd).array();
  cells.push((await particles.mean(0).sub(mean).div(sd).abs().max().item()).toFixed(2));
  cells.push(`${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`);
  console.log(`| ${[...cells, sampler.warnings.map(({ code }) => code).join(", ")].join(" | ")} |`);
}
