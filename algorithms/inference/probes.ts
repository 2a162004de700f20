// Looks at the density around the draws, for faults that the draws themselves do not show.
import { vmap } from "../../autodiff/index.ts";
import { concat, eye, random, type Tensor } from "../../core/index.ts";
import type { Gaussian } from "./gaussian.ts";
import type { Job } from "./job.ts";
import { logMembership } from "./jumps.ts";

/** At most `count` rows, evenly spread. */
function thinned(points: Tensor, count: number): Tensor {
  const n = points.shape[0];
  return n <= count
    ? points
    : points.take(Array.from({ length: count }, (_, k) => Math.floor((k * n) / count)));
}

/**
 * Follows rays from the centre of points [n, d]: along the axes, through some points, and away from the origin. If the
 * density on one is still as high as at the points however far out, this gives the coordinate that it runs along most.
 */
export async function unboundedRay(job: Job, points: Tensor): Promise<number | null> {
  const { dimension: d } = job.model;
  const some = thinned(points, 64);
  const [centre, spread] = [points.mean(0), points.variance(0).sqrt()];
  const axes = eye(Math.min(d, 512), { dtype: job.dtype })
    .pad([
      [0, 0],
      [0, Math.max(0, d - 512)],
    ])
    .mul(spread);
  const rays = concat([axes, axes.neg(), some.sub(centre), centre.expandDims(0)]);
  const lengths = rays.div(spread).abs().max(1, { keepDims: true });
  const level = job.evaluateAll(some).logDensity.quantile(0.05);
  const isHighAt = (distance: number) =>
    job.evaluateAll(rays.div(lengths).mul(distance).add(centre)).logDensity.ge(level);
  const ray = (await isHighAt(30).and(isHighAt(1e3)).and(isHighAt(1e5)).data()).indexOf(1);
  return ray < 0 ? null : rays.get(ray).div(spread).abs().argmax().item();
}

/** A point near the draws [n, d] where the density or its gradient is not finite, if a search finds one. */
export async function nonFinitePoint(job: Job, points: Tensor): Promise<Tensor | null> {
  const some = thinned(points, 512);
  // The difference of two draws has the target's own correlations.
  const others = some.take(random.permutation(job.keyFor("checks"), some.shape[0]));
  const nearby = some.add(some.sub(others).div(2));
  const row = (await job.evaluateAll(nearby).logDensity.data()).indexOf(-Infinity);
  return row < 0 ? null : nearby.get(row);
}

/** The fraction of the draws [n, d] that belongs to each mode. */
export async function modeShares(modes: Gaussian, points: Tensor): Promise<number[]> {
  if (modes.mean.shape[0] === 1) return [1];
  return [
    ...(await vmap((x: Tensor) => logMembership(modes, x))(points)
      .exp()
      .mean(0)
      .data()),
  ];
}
