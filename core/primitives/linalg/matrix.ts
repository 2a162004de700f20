// What the derivative rules of linear algebra are written in. Everything acts on the last two axes.
import type { Tangent } from "../../primitive.ts";
import { range, type Spec } from "../../shape.ts";
import type { Tensor } from "../../tensor.ts";
import { contract, iota, literal, reciprocal, scale, where } from "../index.ts";

/** The spec of a result that has the batch axes of `a`, then `lengths`. */
export const resultSpec = (a: Spec, ...lengths: number[]): Spec => ({
  shape: [...a.shape.slice(0, -2), ...lengths],
  dtype: a.dtype,
});

export const widthOf = (a: Spec): number => a.shape[a.shape.length - 1];

export const heightOf = (a: Spec): number => a.shape[a.shape.length - 2];

export function transposed(a: Tensor): Tensor {
  const batchRank = a.shape.length - 2;
  return a.transpose([...range(batchRank), batchRank + 1, batchRank]);
}

/** The matrix product, from left to right, in which an exact zero wins over ∞ and NaN. */
export function product(...factors: Tensor[]): Tensor {
  return factors.reduce((a, b) => {
    const sums = contract(a.expandDims(-1), b.expandDims(-3), [a.shape.length - 1], true);
    return sums.reshape(resultSpec(a, heightOf(a), widthOf(b)).shape);
  });
}

/** Where, in a square matrix as wide as `a`, the row number has this relation to the column number. */
function positions(a: Spec, relation: "eq" | "lt" | "le" | "gt" | "ge"): Tensor {
  const index = iota(widthOf(a));
  return index.expandDims(1)[relation](index);
}

/** `a` with zeros outside the given positions. */
export const keep = (a: Tensor, relation: Parameters<typeof positions>[1]): Tensor =>
  where(positions(a, relation), a, literal(0, a.dtype));

export const identityLike = (a: Spec): Tensor => positions(a, "eq").astype(a.dtype).broadcastTo(a.shape);

export const diagonalOf = (a: Tensor): Tensor => keep(a, "eq").sum(-1);

export const plusTranspose = (a: Tensor): Tensor => a.add(transposed(a));

export const symmetricPart = (a: Tensor): Tensor => scale(plusTranspose(a), literal(0.5, a.dtype));

/** 1/(xⱼ − xᵢ) at (i, j), and 0 on the diagonal. It is infinite where values repeat. */
export function inverseGaps(x: Tensor): Tensor {
  const inverses = reciprocal(x.expandDims(-2).sub(x.expandDims(-1)));
  return where(positions(x, "eq"), literal(0, x.dtype), inverses);
}

/** The tangent of a primitive's only input, which is never a symbolic zero. */
export const only = ([tangent]: Tangent[]): Tensor => tangent as Tensor;
