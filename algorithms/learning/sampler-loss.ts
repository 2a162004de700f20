import { stopGradient } from "../../autodiff/index.ts";
import { type Tensor, where } from "../../core/index.ts";
import type { Warning } from "../arguments.ts";
import { squaredKsd } from "../discrepancies/ksd.ts";
import { scoresFor, type Target } from "../targets/target.ts";
import { spreadOf } from "./preconditioned.ts";

/** Judges the particles that a sampler ends with: a scalar to minimise. */
export type SamplerLoss = (particles: Tensor, target: Target, key: Tensor) => Tensor;

/** The logarithm gives the same pace of learning over the many orders of magnitude that KSD² falls. */
export const logKsd: SamplerLoss = (particles, target, key) =>
  // Rounding can take a tiny KSD² to zero or below.
  squaredKsd(particles, target, { key }).abs().add(1e-30).log();

/**
 * `logKsd`, but while `isEarly` with the gradient of KL(q ‖ p), taking q's entropy as that of independent
 * normals. Far from the target, KSD also falls by scattering particles where the density is flat; KL does not.
 */
export const guidedLogKsd =
  (isEarly: Tensor): SamplerLoss =>
  (particles, target, key) => {
    const scores = stopGradient(scoresFor("learnSampler", particles, target, key));
    const energy = scores.mul(particles).sum(1).mean().neg();
    const guide = energy.sub(spreadOf(particles).log().sum());
    const loss = logKsd(particles, target, key);
    return where(isEarly, stopGradient(loss).add(guide.sub(stopGradient(guide))), loss);
  };

/** Holds particles to two of Stein's identities, E s = 0 and Cov(sₖ, xₖ) = −1, which need only the score. */
export async function checkFit(particles: Tensor, target: Target, key: Tensor): Promise<Warning[]> {
  const scores = scoresFor("learnSampler", particles, target, key);
  const offsets = await scores.mean(0).div(spreadOf(scores)).data();
  const ratios = await scores.mul(particles.mean(0).sub(particles)).mean(0).data();
  const advice = "Use more steps, iterations or particles, or start nearer to the target.";
  const shifted = offsets.findIndex((offset) => !(Math.abs(offset) < 0.5));
  if (shifted >= 0) {
    const message = `fresh particles end off centre: in coordinate ${shifted} their mean score is ${offsets[shifted].toPrecision(2)} of its standard deviation, and should be 0. ${advice}`;
    return [{ code: "poor-fit", message }];
  }
  const misshapen = ratios.findIndex((ratio) => !(ratio > 0.5 && ratio < 2));
  if (misshapen < 0) return [];
  const message = `fresh particles end with the wrong spread: in coordinate ${misshapen} their variance is roughly ${ratios[misshapen].toPrecision(2)} times the target's. ${advice}`;
  return [{ code: "poor-fit", message }];
}
