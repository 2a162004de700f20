import { apply, primitive } from "../apply.ts";
import type { Primitive } from "../primitive.ts";
import type { Tensor } from "../tensor.ts";
import { constant } from "./constants.ts";
import { batchAll, moveAxis, reshape } from "./views.ts";

export const gatherPrimitive: Primitive<null> = primitive<null>({
  name: "gather",
  rearranges: true,
  infer: ([source, { shape }]) => ({
    shape: [...shape, ...source.shape.slice(shape.length)],
    dtype: source.dtype,
  }),
  jvp: "linear",
  transpose: (cotangent, [, indices], _, [source]) => [
    scatterAdd(constant(source, 0), indices as Tensor, cotangent),
    null,
  ],
  batch([source, indices], batched, _, size) {
    if (batched[0]) return gather(source, batchAll([indices], [batched[1]], size)[0]);
    // One source serves the whole batch, so the batch becomes a longer list of indices.
    const axis = indices.shape.length - 2;
    const count = indices.shape[axis + 1];
    const picked = gather(
      source,
      reshape(moveAxis(indices, 0, axis), [...source.shape.slice(0, axis), size * count]),
    );
    return moveAxis(reshape(picked, picked.shape.toSpliced(axis, 1, size, count)), axis, 0);
  },
});

export const scatterAddPrimitive: Primitive<null> = primitive<null>({
  name: "scatterAdd",
  infer: ([{ shape, dtype }]) => ({ shape, dtype }),
  jvp: ([base, indices], [dBase, , dUpdates]) =>
    dUpdates ? scatterAdd(dBase ?? constant(base, 0), indices, dUpdates) : dBase,
  transpose: (cotangent, [base, indices, updates]) => [
    base ? null : cotangent,
    null,
    updates ? null : gather(cotangent, indices as Tensor),
  ],
  batch: (inputs, batched, _, size) => apply(scatterAddPrimitive, batchAll(inputs, batched, size), null),
});

/** Rows of `source` [B…, N, rest] at int32 `indices` [B…, K], as [B…, K, rest]. */
export function gather(source: Tensor, indices: Tensor): Tensor {
  return apply(gatherPrimitive, [source, indices], null);
}

/** `base` [B…, N, rest] with `updates` [B…, K, rest] added to the rows at `indices` [B…, K]. */
export function scatterAdd(base: Tensor, indices: Tensor, updates: Tensor): Tensor {
  return apply(scatterAddPrimitive, [base, indices, updates], null);
}
