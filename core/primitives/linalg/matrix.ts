// What the derivative rules of linear algebra are written in. Everything acts on the last two axes.
import { apply } from "../../apply.ts";
import type { Tangent } from "../../primitive.ts";
import { range, type Spec } from "../../shape.ts";
import type { Tensor } from "../../tensor.ts";
import { contractPrimitive, iotaPrimitive, literalPrimitive, scalePrimitive, selectPrimitive } from "../index.ts";

/** The spec of a result that has the batch axes of `a`, then `lengths`. */
export const resultSpec = (a: Spec, ...lengths: number[]): Spec => ({
  shape: [...a.shape.slice(0, -2), ...lengths],
  dtype: a.dtype,
});

export const widthOf = (a: Spec): number => a.shape[a.shape.length - 1];

export const heightOf = (a: Spec): number => a.shape[a.shape.length - 2];

export const constantLike = (x: Spec, value: number): Tensor => apply(literalPrimitive, [], { value, dtype: x.dtype });

export function transposed(a: Tensor): Tensor {
  const batchRank = a.shape.length - 2;
  return a.transpose([...range(batchRank), batchRank + 1, batchRank]);
}

/** The elementwise product, in which an exact zero wins over ∞ and NaN. */
export const scaled = (x: Tensor, y: Tensor): Tensor => apply(scalePrimitive, [x, y], null);

/** The matrix product, from left to right, in which an exact zero wins over ∞ and NaN. */
export function product(...factors: Tensor[]): Tensor {
  return factors.reduce((a, b) => {
    const params = { axes: [a.shape.length - 1], guarded: true };
    const sums = apply(contractPrimitive, [a.expandDims(-1), b.expandDims(-3)], params);
    return sums.reshape(resultSpec(a, heightOf(a), widthOf(b)).shape);
  });
}

/** Where, in a square matrix as wide as `a`, the row number is equal to, above or below the column number. */
export function positions(a: Spec, relation: "eq" | "lt" | "le" | "gt" | "ge"): Tensor {
  const index = apply(iotaPrimitive, [], widthOf(a));
  return index.expandDims(1)[relation](index);
}

/** `a` with zeros outside the given positions. */
export const keep = (a: Tensor, relation: Parameters<typeof positions>[1]): Tensor =>
  apply(selectPrimitive, [positions(a, relation), a, constantLike(a, 0)], null);

export const identityLike = (a: Spec): Tensor => positions(a, "eq").astype(a.dtype).broadcastTo(a.shape);

export const diagonalOf = (a: Tensor): Tensor => keep(a, "eq").sum(-1);

export const plusTranspose = (a: Tensor): Tensor => a.add(transposed(a));

export const symmetricPart = (a: Tensor): Tensor => scaled(plusTranspose(a), constantLike(a, 0.5));

/** 1/(xⱼ − xᵢ) at (i, j), and 0 on the diagonal. It is infinite where values repeat. */
export function inverseGaps(x: Tensor): Tensor {
  const inverses = constantLike(x, 1).div(x.expandDims(-2).sub(x.expandDims(-1)));
  return apply(selectPrimitive, [positions(x, "eq"), constantLike(x, 0), inverses], null);
}

/** The tangent of a primitive's only input, which is never a symbolic zero. */
export const only = ([tangent]: Tangent[]): Tensor => tangent as Tensor;
