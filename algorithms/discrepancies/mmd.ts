import { pairwise } from "../../autodiff/index.ts";
import { describe, SteinflowError, type Tensor } from "../../core/index.ts";
import { requireOptions, requirePoints, requireScalar } from "../arguments.ts";
import { fitKernel, type Kernel } from "../kernels/kernel.ts";
import { medianHeuristic, rbf } from "../kernels/radial.ts";
import { minimumPoints, pairMean, type Statistic } from "./pair-mean.ts";

export interface MmdOptions {
  /** Fitted to `ys`, so that training `xs` cannot move it. Default: rbf with the median squared distance. */
  kernel?: Kernel;
  /** Default: `"v"`. */
  statistic?: Statistic;
}

/**
 * The squared maximum mean discrepancy, mean k(x, x′) − 2 mean k(x, y) + mean k(y, y′)
 * (Gretton et al., "A Kernel Two-Sample Test", eqs. 3 and 5).
 */
export function squaredMmd(xs: Tensor, ys: Tensor, options: MmdOptions = {}): Tensor {
  requireOptions("squaredMmd", options, ["kernel", "statistic"]);
  const { kernel = rbf({ bandwidth: medianHeuristic }), statistic = "v" } = options;
  const minimum = minimumPoints("squaredMmd", statistic);
  requirePoints("squaredMmd", "xs", xs, minimum);
  requirePoints("squaredMmd", "ys", ys, minimum);
  if (xs.shape[1] !== ys.shape[1]) {
    const message = `xs ${describe(xs)} and ys ${describe(ys)} differ in dimension. Give both one row for each point and the same columns.`;
    throw new SteinflowError("shape", "squaredMmd", message);
  }
  // The three terms nearly cancel, so all of them take the wider precision.
  const dtype = xs.dtype === "float64" ? xs.dtype : ys.dtype;
  const [sample, reference] = [xs.astype(dtype), ys.astype(dtype)];
  const { evaluate } = fitKernel("squaredMmd", kernel, reference);
  const k = (x: Tensor, y: Tensor) =>
    requireScalar("squaredMmd", "the kernel", evaluate(x, y), "Use a scalar kernel.");
  const between = pairwise(k, sample, reference).mean().div(ys.shape[0]);
  return pairMean(k, sample, statistic)
    .sub(between.mul(2))
    .add(pairMean(k, reference, statistic));
}
