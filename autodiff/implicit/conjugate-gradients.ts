import { describe, requireCount, requireFunction, SteinflowError } from "../../core/errors.ts";
import { where } from "../../core/index.ts";
import { floatTypeOf } from "../../core/linalg.ts";
import { requireTensor } from "../../core/operations/promotion.ts";
import { requireOptions } from "../../core/options.ts";
import { sameShape } from "../../core/shape.ts";
import { Tensor } from "../../core/tensor.ts";
import { whileLoop } from "../while-loop.ts";
import { applySolution } from "./solution.ts";
import { symmetricSolvePrimitive } from "./symmetric-solve.ts";

/** The settings of `linalg.cg`. */
export interface CgOptions {
  /** The goal for ‖b − Ax‖/‖b‖. By default 1e-6 in float32 and 1e-12 in float64. */
  tolerance?: number;
  /** By default ten times the number of unknowns, and at least 100. */
  maxIterations?: number;
}

type Operator = (v: Tensor) => Tensor;

/** Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", (3:1). */
function iterate(operator: Operator, b: Tensor, tolerance: number, maxIterations: number): Tensor {
  // With the largest entry scaled to 1, squared lengths neither overflow nor vanish.
  const largest = b.abs().max();
  const side = b.div(where(largest.eq(0), 1, largest));
  const goal = side
    .square()
    .sum()
    .mul(tolerance ** 2);
  const last = whileLoop(
    ({ squared }) => squared.gt(goal),
    ({ x, residual, direction, squared }) => {
      const image = operator(direction);
      const curvature = direction.mul(image).sum();
      const length = where(curvature.gt(0), squared.div(curvature), Number.NaN);
      const next = residual.sub(image.mul(length));
      const nextSquared = next.square().sum();
      return {
        x: x.add(direction.mul(length)),
        residual: next,
        direction: next.add(direction.mul(nextSquared.div(squared))),
        squared: nextSquared,
      };
    },
    { x: side.mul(0), residual: side, direction: side, squared: side.square().sum() },
    { maxSteps: maxIterations },
  );
  return where(last.squared.le(goal), last.x.mul(largest), Number.NaN);
}

/**
 * Solves A(x) = b by conjugate gradients, for a linear `operator` that is symmetric and positive definite.
 * It maps a tensor shaped like b to another, and may close over tensors that are being differentiated.
 * The result is NaN if the tolerance is not met, or if a direction of non-positive curvature turns up.
 */
export function cg(operator: Operator, b: Tensor, options: CgOptions = {}): Tensor {
  requireFunction("linalg.cg", operator);
  requireOptions("linalg.cg", options, ["tolerance", "maxIterations"]);
  const probe = requireTensor("linalg.cg", b).astype(floatTypeOf(b));
  const image = operator(probe);
  if (!(image instanceof Tensor && sameShape(image.shape, b.shape))) {
    const message = `the operator maps ${describe(b)} to ${describe(image)}. It must return a tensor of the same shape.`;
    throw new SteinflowError("shape", "linalg.cg", message);
  }
  const dtype = floatTypeOf(b, image);
  const { tolerance = dtype === "float64" ? 1e-12 : 1e-6, maxIterations = Math.max(10 * b.size, 100) } =
    options;
  requireCount("linalg.cg", "maxIterations", maxIterations, 1);
  if (!(typeof tolerance === "number" && tolerance > 0 && tolerance < 1)) {
    const message = `tolerance must be a number between 0 and 1, such as 1e-6, but got ${describe(tolerance)}.`;
    throw new SteinflowError("argument", "linalg.cg", message);
  }
  if (b.size === 0) return b.astype(dtype);
  const product: Operator = (v) => operator(v).astype(dtype);
  return applySolution(symmetricSolvePrimitive, b.astype(dtype), product, (side) =>
    iterate(product, side, tolerance, maxIterations),
  );
}
