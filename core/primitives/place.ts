import { apply, primitive } from "../apply.ts";
import type { Primitive } from "../primitive.ts";
import type { Tensor } from "../tensor.ts";
import { batchAll, slice } from "./views.ts";

export interface PlaceParams {
  axis: number;
  length: number;
  starts: readonly number[];
  step: number;
}

/** Writes pieces that do not overlap into zeros. It is concatenation, padding and the transpose of a slice. */
export const placePrimitive: Primitive<PlaceParams> = primitive<PlaceParams>({
  name: "place",
  rearranges: true,
  infer: ([{ shape, dtype }], { axis, length }) => ({ shape: shape.with(axis, length), dtype }),
  jvp(_, tangents, { axis, length, starts, step }) {
    const moving = tangents.filter((tangent) => tangent !== null);
    const movingStarts = starts.filter((_, k) => tangents[k]);
    return place(moving, axis, length, movingStarts, step);
  },
  transpose: (cotangent, inputs, { axis, starts, step }, specs) =>
    inputs.map((input, k) => (input ? null : slice(cotangent, axis, starts[k], specs[k].shape[axis], step))),
  batch: (pieces, batched, { axis, length, starts, step }, size) =>
    place(batchAll(pieces, batched, size), axis + 1, length, starts, step),
  simplify: (pieces, { axis, length, step }) =>
    step === 1 ? pieces.find((piece) => piece.shape[axis] === length) : undefined,
});

/** Zeros of `length` along `axis`, with element i of piece k at `starts[k] + step * i`. */
export function place(
  pieces: Tensor[],
  axis: number,
  length: number,
  starts: readonly number[],
  step = 1,
): Tensor {
  return apply(placePrimitive, pieces, { axis, length, starts, step });
}
