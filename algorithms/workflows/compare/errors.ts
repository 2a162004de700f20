import { jit, pairwise } from "../../../autodiff/index.ts";
import { describe, type Tensor, where } from "../../../core/index.ts";
import { squaredKsd } from "../../methods/discrepancies/ksd.ts";
import { type DynamicsState, logWeightsOf, weightsOf } from "../../methods/dynamics/dynamics.ts";
import { imq } from "../../probability/kernels/radial.ts";
import { steinKernel } from "../../probability/kernels/stein.ts";
import { scoresFor, type Target } from "../../probability/targets/target.ts";
import type { TestTarget } from "../../probability/targets/test-target.ts";
import { requireScalar } from "../../toolkit/options/arguments.ts";
import { refuse } from "../../toolkit/options/declare.ts";

/** How far particles are from a target: one of two measures by name, or any scalar. */
export type ErrorMeasure =
  "energy" | "ksd" | ((particles: Tensor, target: Target, key: Tensor, state: DynamicsState) => Tensor);

/** The energy distance then has a floor of the mean distance between draws over this number. */
const REFERENCE_DRAWS = 4000;

export const hasExactDraws = (target: Target): target is TestTarget =>
  typeof Object(target).sample === "function";

export const exactDraws = (target: TestTarget, key: Tensor): Tensor => target.sample(key, REFERENCE_DRAWS);

function meanDistance(xs: DynamicsState, ys: DynamicsState): Tensor {
  const weighted = (x: Tensor, [y, weight]: Tensor[]) => x.sub(y).square().sum().sqrt().mul(weight);
  return pairwise(weighted, xs.particles, [ys.particles, weightsOf(ys)])
    .mul(weightsOf(xs))
    .sum();
}

/** 2 E‖x − y‖ − E‖x − x′‖ − E‖y − y′‖ against exact draws. Unlike KSD, it notices a missing mode. */
async function energyDistanceTo(target: TestTarget, key: Tensor) {
  const draws = { particles: exactDraws(target, key) };
  await draws.particles.data();
  const within = await meanDistance(draws, draws).item();
  return (state: DynamicsState) =>
    meanDistance(state, draws).mul(2).sub(meanDistance(state, state)).sub(within);
}

/** `squaredKsd`, with each particle counted by its weight. */
function weightedKsd(state: DynamicsState, target: Target, key?: Tensor): Tensor {
  const { particles: point } = state;
  if (!logWeightsOf(state)) return squaredKsd(point, target, { key });
  const weight = weightsOf(state);
  // A particle outside the support has no weight, and may have no score.
  const score = where(weight.gt(0).expandDims(1), scoresFor("compare", point, target, key), 0);
  const rows = { point, score, weight };
  const kernel = imq().fit(point);
  const term = (x: typeof rows, y: typeof rows) => steinKernel(kernel, x, y).mul(x.weight).mul(y.weight);
  return pairwise(term, rows, rows).sum();
}

/** The measure for one target, compiled. */
export async function errorFor(
  measure: ErrorMeasure,
  target: Target,
  key: Tensor,
): Promise<(state: DynamicsState) => Tensor> {
  if (typeof measure === "function") {
    // A function such as squaredKsd takes options in third place, and must not get a key there.
    const valueAt = (state: DynamicsState) =>
      measure.length > 2
        ? measure(state.particles, target, key, state)
        : (measure as (x: Tensor, target: Target) => Tensor)(state.particles, target);
    return jit((state: DynamicsState) =>
      requireScalar("compare", "error", valueAt(state), "Reduce it with .mean() or .sum()."),
    );
  }
  if (measure === "ksd") {
    // The exact score where there is one, since a minibatch's noise would hide the differences.
    const isExact = typeof target === "function" || target.score || target.logDensity;
    return jit((state: DynamicsState) => weightedKsd(state, target, isExact ? undefined : key));
  }
  if (measure === "energy" && hasExactDraws(target)) return jit(await energyDistanceTo(target, key));
  const message =
    measure === "energy"
      ? 'the error "energy" needs targets with exact draws, sample(key, n). Use "ksd" for others.'
      : `error must be "energy", "ksd" or a function (particles, target, key, state) => scalar, but got ${describe(measure)}.`;
  refuse("compare", message);
}
