import {
  compare,
  dynamics,
  mcmc,
  NonFiniteError,
  random,
  run,
  squaredKsd,
  svgd,
  targets,
  tensor,
  vmap,
} from "steinflow";
import { plots } from "steinflow/node";
import { few, sized } from "./support/size.js";
import { median, overSeeds, withError } from "./support/statistics.js";

export const paper = 'Maurais & Marzouk, "Sampling in Unit Time with Kernel Fisher-Rao Flow"';

const posteriors = Object.fromEntries(
  few(
    Object.entries({
      donut: targets.donut(),
      butterfly: targets.butterfly(),
      spaceships: targets.spaceships(),
    }),
  ),
);
const prior = (seed, d) => random.normal(random.key(seed), [sized(100, 20), d]);
const regularization = { from: 1e-6, to: 1 };

const flow = (annealingSteps, fixed, tune = { regularization }) => ({
  dynamics: (settings, target) => dynamics.fisherRao(target, { annealingSteps, ...fixed, ...settings }),
  tune,
  scoresPerStep: tune.diffusion ? undefined : 0,
});
const flows = (steps) => ({
  "KFRFlow-I": flow(steps, {}),
  "KFRFlow, Euler": flow(steps, { method: "euler" }),
  "KFRFlow, Adams–Bashforth": flow(steps, { method: "adams-bashforth" }),
});
const stepped = (make, to) => ({
  dynamics: (settings, target) => make(target, settings),
  tune: { stepSize: { from: to / 100, to } },
});

/** Carrillo, Hoffmann, Stuart & Vaes, "Consensus Based Sampling": a pull towards the cloud weighted by πᵝ, and noise. */
const consensus = (target, { stepSize, beta }) => ({
  init: (particles) => ({ particles }),
  step({ particles }, key) {
    const weights = vmap(target.logDensity)(particles).mul(beta).softmax();
    const centre = weights.matmul(particles);
    const root = particles.sub(centre).mul(weights.sqrt().expandDims(1));
    const kept = tensor(stepSize).neg().exp();
    const noise = random.normal(key, [weights.size, weights.size], { dtype: particles.dtype }).matmul(root);
    const spread = kept.square().neg().add(1).mul(tensor(beta).add(1)).sqrt();
    return { particles: centre.add(particles.sub(centre).mul(kept)).add(noise.mul(spread)) };
  },
});

/** A row for each dynamics, and for each target its median KSD, with the count of runs that diverged. */
function ksdRows({ table }) {
  const rows = new Map();
  for (const { dynamics: method, target, error, diverged } of table) {
    const cell = `${Math.sqrt(error).toFixed(3)}${diverged > 0 ? ` (${diverged} diverged)` : ""}`;
    rows.set(method, { method, ...rows.get(method), [target]: cell });
  }
  return [...rows.values()];
}

/** §6.1 at J = 100 and N = 64. */
async function ranking({ table, plot }) {
  const steps = sized(64, 4);
  const contenders = {
    ...flows(steps),
    KFRD: flow(steps, { method: "euler" }, { diffusion: { from: 0.1, to: 10 } }),
    EKI: (target) => dynamics.ensembleKalman(target, { annealingSteps: steps }),
    CBS: {
      dynamics: (settings, target) => consensus(target, settings),
      tune: { stepSize: { from: 0.01, to: 1 }, beta: { from: 0.1, to: 2 } },
      scoresPerStep: 0,
    },
    SVGD: stepped(svgd, 10),
    ULA: stepped(mcmc.ula, 0.5),
  };
  const result = await compare(contenders, posteriors, {
    steps,
    trials: sized(16, 1),
    seeds: sized(15, 1),
    error: "ksd",
  });
  const claims = [
    "beats EKI, CBS and Euler",
    "beats EKI and CBS",
    "beats EKI, CBS and Euler",
    "level with ULA, behind SVGD",
  ];
  table(
    "ranking",
    ksdRows(result).map((row, k) => ({ ...row, paper: claims[k] })),
  );
  for (const target of Object.keys(posteriors))
    await plot(`ksd-${target}`, plots.comparison(result, { target }));
}

/** The same with few steps, where the integrators differ most. */
async function fewSteps({ table }) {
  const rows = [];
  for (const steps of few([4, 16])) {
    const result = await compare(flows(steps), posteriors, {
      steps,
      trials: sized(8, 1),
      seeds: sized(7, 1),
      error: "ksd",
    });
    rows.push(...ksdRows(result).map((row) => ({ N: steps, ...row })));
  }
  table("few-steps", rows);
}

/** KFRFlow-I with every default, against quadrature. */
async function moments({ table, plot }) {
  const rows = [];
  for (const [name, target] of Object.entries(posteriors)) {
    const runs = await overSeeds(10, (seed) =>
      run(dynamics.fisherRao(target), prior(seed, 2), { steps: sized(100, 2) }),
    );
    const squares = await Promise.all(runs.map(({ particles }) => particles.square().mean(0).array()));
    const exact = await target.covariance.diagonal().add(target.mean.square()).array();
    const beside = (values, truth) => `${withError(values)} (${truth.toFixed(3)})`;
    rows.push({
      target: name,
      "E x₁² (exact)": beside(
        squares.map(([first]) => first),
        exact[0],
      ),
      "E x₂² (exact)": beside(
        squares.map(([, second]) => second),
        exact[1],
      ),
      "Z (exact)": beside(
        await Promise.all(runs.map(({ state }) => state.logEvidence.exp().item())),
        Math.exp(target.logNormalizer),
      ),
      "runs with a warning": runs.filter(({ warnings }) => warnings.length > 0).length,
    });
    const clouds = { exact: target.sample(random.key(0), 1000), "KFRFlow-I": runs[0].particles };
    const series = Object.entries(clouds).map(([label, points]) => ({
      name: label,
      x: points.take(0, 1),
      y: points.take(1, 1),
    }));
    await plot(name, plots.scatter(series, { title: name }));
  }
  table("moments", rows);
}

/** The paper's Table 2: d, then λ of KFRFlow-I, ε and λ of KFRD, and ULA's stopping time. */
const funnelSettings = [
  [5, 0.01, 5, 0.001, 12.5],
  [10, 0.001, 5, 0.01, 12.5],
  [15, 0.001, 5, 0.1, 25],
  [20, 0.001, 2.5, 0.1, 12.5],
];

/** §6.2, with J = N = 100. */
async function funnel({ table }) {
  const rows = [];
  for (const [d, lambda, diffusion, diffusionLambda, ulaTime] of few(funnelSettings)) {
    const target = targets.funnel(d);
    const methods = {
      "KFRFlow-I": dynamics.fisherRao(target, { regularization: lambda }),
      // The authors' code adds KFRD's λ to J·M.
      KFRD: dynamics.fisherRao(target, { method: "euler", diffusion, regularization: diffusionLambda / 100 }),
      SVGD: svgd(target, { stepSize: 1 }),
      ULA: mcmc.ula(target, { stepSize: ulaTime / 100 }),
      "the start": { init: (particles) => ({ particles }), step: (state) => state },
    };
    const row = { d };
    for (const [name, method] of Object.entries(methods)) {
      const ends = await overSeeds(9, async (seed) => {
        try {
          const { particles } = await run(method, prior(seed, d).astype("float64"), {
            steps: sized(100, 2),
            seed,
          });
          return [
            await squaredKsd(particles, target).sqrt().item(),
            await particles.variance(0).get(0).item(),
          ];
        } catch (error) {
          if (error instanceof NonFiniteError) return [Infinity, Infinity];
          throw error;
        }
      });
      const [ksd, variance] = [0, 1].map((k) => median(ends.map((end) => end[k])));
      row[name] = Number.isFinite(ksd) ? `${ksd.toPrecision(3)} (${variance.toPrecision(2)})` : "diverged";
    }
    rows.push(row);
  }
  table("funnel", rows);
}

export const experiments = { ranking, "few-steps": fewSteps, moments, funnel };
