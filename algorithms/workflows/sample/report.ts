// Puts the stages' results together as a fit.
import { type Tensor, tree } from "../../../core/index.ts";
import { meanAndSd } from "../../methods/mcmc/convergence.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import { findFunnel } from "./advice.ts";
import { acceptanceFor, type Correction, drawsOf } from "./correction.ts";
import type { Draws } from "./draws.ts";
import type { Fit } from "./fit.ts";
import type { Tempering } from "./many-modes.ts";
import type { Survey } from "./modes.ts";
import { hasSettled, particlesOf, type Swarm, stepsOf } from "./particles.ts";
import { modeShares, nonFinitePoint, overflowedCoordinate, thinned, unboundedRay } from "./probes.ts";
import type { Run } from "./run.ts";
import { eachScalar, type Row, worstOf } from "./summary.ts";
import * as warn from "./warnings.ts";

export interface Outcome extends Draws {
  survey: Survey;
  swarm: Swarm;
  /** The draws came of one of these two. */
  correction?: Correction;
  tempering?: Tempering;
  /** The points by name. */
  values: Record<string, Tensor>;
  rows: Row[];
}

/** How far the particles' means and spreads are from the chains', for the scalars that vary. */
async function compare(particles: Record<string, Tensor>, rows: Row[]) {
  const gaps: { name: string; shift: number; ratio: number }[] = [];
  for await (const [name, { values }] of eachScalar(tree.map((x) => x.expandDims(1), particles))) {
    const { mean, sd } = rows[gaps.length];
    const scale = sd > 1e-12 * Math.abs(mean) ? sd : Number.NaN;
    const own = meanAndSd(values);
    gaps.push({ name, shift: Math.abs(own.mean - mean) / scale, ratio: own.sd / scale });
  }
  const [shifted, scaled] = [
    worstOf(gaps, ({ shift }) => shift),
    worstOf(gaps, ({ ratio }) => Math.abs(ratio - 1)),
  ];
  const repaired = !(shifted.shift <= 0.1 && Math.abs(scaled.ratio - 1) <= 0.1);
  const facts = `at worst, the particles' mean of ${shifted.name} differed by ${shifted.shift.toFixed(2)} sd, and their sd of ${scaled.name} was ${scaled.ratio.toPrecision(3)} times the chains'`;
  const verdict = repaired
    ? `The particles were off, and the chains repaired them: ${facts}.`
    : `The chains confirmed the particles: ${facts}.`;
  return { repaired, verdict };
}

const UNCHECKED = {
  repaired: false,
  verdict: "The chains did not converge, so they could not check the particles.",
};

function accountOf(run: Run, { survey, swarm, correction, points }: Outcome): string[] {
  const [modes, each] = swarm.clouds.z.shape;
  const learned = survey.modes.factor.shape.length === 3 ? "scales and correlations" : "scales";
  const found = modes === 1 ? "one mode" : `${survey.isPartial ? "at least " : ""}${modes} modes`;
  const svgd = hasSettled(swarm) ? "settled after" : "were stopped after";
  const account = [
    `A search from ${survey.starts} starting point(s) found ${found}, and a Gaussian approximation gave the ${learned}.`,
    `${modes * each} SVGD particles ${svgd} ${stepsOf(swarm)} steps.`,
  ];
  if (!correction)
    return [
      ...account,
      `Sequential Monte Carlo weighed the modes and gave the draws, which are cut into ${run.chains} chain(s) of ${points.shape[0]}.`,
    ];
  const again = `${correction.earlierDivergences} of their trajectories diverged at first, so they warmed up again for smaller steps.`;
  return [
    ...account,
    `${run.chains} NUTS chain(s) started at the particles, warmed up for ${correction.warmup} steps and gave the draws, ${drawsOf(correction)} each${modes > 1 ? ", with jumps between the modes" : ""}.`,
    ...(correction.earlierDivergences === null ? [] : [again]),
  ];
}

async function warningsOf(
  run: Run,
  { survey, swarm, correction, tempering, points, trace, rows }: Outcome,
): Promise<Warning[]> {
  const { model } = run;
  const draws = points.reshape([-1, model.dimension]);
  // A trajectory that meets a non-finite density counts as divergent too.
  const invalid = correction?.divergences ? await nonFinitePoint(run, draws) : null;
  const unbounded =
    survey.unbounded ??
    (await unboundedRay(run, draws)) ??
    (invalid && (await overflowedCoordinate(run, invalid)));
  // Every other fault would follow from this one.
  if (unbounded !== null) return [warn.improper(model, unbounded)];

  const warnings = tempering
    ? warn.temperedModes(tempering)
    : warn.separatedModes(await modeShares(survey.modes, draws));
  if (invalid) warnings.push(await warn.nonFinite(model, invalid));
  else if (correction?.divergences) {
    const funnel = await findFunnel(model, thinned(draws, 500));
    const acceptance = acceptanceFor(run, correction);
    warnings.push(warn.divergent(model, correction.divergences, draws.shape[0], acceptance, funnel));
  }
  const [modes, each] = swarm.clouds.z.shape;
  const saturated =
    (await trace.depth.data()).filter((depth) => depth >= run.maxDepth).length / draws.shape[0];
  return [
    ...warnings,
    ...warn.summaryWarnings(run, rows, { saturated, warmup: correction?.warmup ?? Infinity }),
    ...warn.tooFewParticles(run, modes * each),
  ];
}

export async function report(run: Run, outcome: Outcome): Promise<Fit> {
  const { survey, swarm, correction, values, rows, trace } = outcome;
  const warnings = await warningsOf(run, outcome);
  const hasConverged = !warnings.some(({ code }) => code === "not-converged" || code === "improper-density");
  const particles = run.model.constrain(particlesOf(survey.modes, swarm).reshape([-1, run.model.dimension]));
  const { repaired, verdict } = hasConverged ? await compare(particles, rows) : UNCHECKED;
  const byChain = (x: Tensor) => {
    const [steps, chains, ...shape] = x.shape;
    return x.transpose([1, 0, ...shape.map((_, axis) => axis + 2)]).reshape([chains * steps, ...shape]);
  };
  return {
    draws: tree.map(byChain, values),
    chains: new Array(run.chains).fill(outcome.points.shape[0]),
    summary: rows.map(({ sdError: _, ...row }) => row),
    warnings,
    account: [...accountOf(run, outcome), verdict],
    particles,
    repaired,
    divergences: correction?.divergences ?? 0,
    settings: {
      seed: run.seed,
      warmup: correction?.warmup ?? 0,
      targetAcceptance: acceptanceFor(run, correction),
      maxDepth: run.maxDepth,
    },
    trace: { svgd: swarm.trace, ...trace },
  };
}
