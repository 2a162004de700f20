// Resampled particles have even weights, but may descend from a few ancestors, which then set the weights of the modes.
import { random, type Tensor } from "../../../core/index.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import { resampledRows } from "../../toolkit/weights/weights.ts";

const BATCHES = 16;
const LEAST_SHARE = 0.1;

/**
 * Relatives lie in neighbouring rows, so the scatter between batches of rows shows how many independent draws a cloud is
 * worth. The slowly mixing coordinates count, and outliers do not. It cannot tell apart sizes below the number of batches.
 */
export async function independentDraws(particles: Tensor, logWeights: Tensor): Promise<number> {
  const [n, d] = particles.shape;
  const points = particles.take(resampledRows(random.key(0), logWeights.softmax(), n - (n % BATCHES)));
  const [low, high] = points.quantile([0.05, 0.95], 0);
  const clipped = points.clip(low, high);
  const means = clipped.reshape([BATCHES, -1, d]).mean(1);
  const sizes = clipped.variance(0).div(means.variance(0));
  // A cloud that has collapsed to a point gives 0 / 0.
  return (BATCHES - 1) * (await sizes.quantile(0.2).item()) || 1;
}

export async function doubtsAboutDraws(particles: Tensor, logWeights: Tensor): Promise<Warning[]> {
  const size = await independentDraws(particles, logWeights);
  const message = `the particles are worth at most about ${Math.round(size)} independent draws, so means and the weights of modes are less precise than their number suggests. Use more particles, or start from a fitted map.`;
  return size < LEAST_SHARE * logWeights.size ? [{ code: "few-effective-draws", message }] : [];
}
