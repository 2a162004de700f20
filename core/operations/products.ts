import { describe, SteinflowError } from "../errors.ts";
import { contract } from "../primitives/contract.ts";
import { reshape } from "../primitives/views.ts";
import { repeated, requireWithinLimits, type Shape } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { promote, requireTensor } from "./promotion.ts";

const withRank = (rank: number, shape: Shape): Shape => [...repeated(rank - shape.length, 1), ...shape];

export function matmul(left: Tensor, right: Tensor, operation = "matmul"): Tensor {
  const [a, b] = promote(operation, [left, requireTensor(operation, right)], "int32");
  const refuse = (advice: string): never => {
    throw new SteinflowError(
      "shape",
      operation,
      `cannot multiply ${describe(left)} by ${describe(right)}. ${advice}`,
    );
  };
  if (a.shape.length === 0 || b.shape.length === 0) refuse("Use mul for a scalar.");
  const [rows, columns] = [a.shape.slice(-2, -1), b.shape.length > 1 ? b.shape.slice(-1) : []];
  const [inner, innerOfB] = [a.shape[a.shape.length - 1], b.shape[Math.max(b.shape.length - 2, 0)]];
  if (inner !== innerOfB)
    refuse(`The inner lengths ${inner} and ${innerOfB} must be equal; transpose one operand?`);

  const rank = Math.max(a.shape.length, b.shape.length, 2) - 2;
  const [batchA, batchB] = [a, b].map(({ shape }) => withRank(rank, shape.slice(0, -2)));
  const batch = batchA.map((length, axis) => {
    if (length !== batchB[axis] && length !== 1 && batchB[axis] !== 1)
      refuse("Their leading axes must be equal or 1.");
    return length === 1 ? batchB[axis] : length;
  });
  const shape = [...batch, ...rows, ...columns];
  requireWithinLimits(operation, shape);
  const product = contract(
    reshape(a, [...batchA, ...rows, inner, ...columns.map(() => 1)]),
    reshape(b, [...batchB, ...rows.map(() => 1), inner, ...columns]),
    [rank + rows.length],
  );
  return reshape(product, shape);
}

export function dot(a: Tensor, b: Tensor): Tensor {
  if (requireTensor("dot", b).shape.length === 0 || a.shape.length === 0) return a.mul(b);
  if (b.shape.length <= 2) return matmul(a, b, "dot");
  const message = `expected a vector or a matrix on the right, but got ${describe(b)}. Use matmul for batches of matrices.`;
  throw new SteinflowError("shape", "dot", message);
}
