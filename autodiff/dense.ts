// What the reference rules of loops share.
import { arrayTypes } from "../core/dtype.ts";
import type { Dense } from "../core/primitive.ts";
import { type Spec, sizeOf } from "../core/shape.ts";

export const denseZeros = ({ shape, dtype }: Spec): Dense => ({
  shape,
  dtype,
  data: new arrayTypes[dtype](sizeOf(shape)),
});

/** A view of one slice of `x`, counted in row-major order along its leading `axes`. */
export function denseSlice(x: Dense, index: number, axes = 1): Dense {
  const shape = x.shape.slice(axes);
  const size = sizeOf(shape);
  return { shape, dtype: x.dtype, data: x.data.subarray(index * size, (index + 1) * size) };
}
