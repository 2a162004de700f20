import { repeated, type Shape, sizeOf, stridesOf } from "../../core/shape.ts";

/** For each element of `shape` in row-major order, the sum of its coordinates times `strides`. */
export function offsetsOf(shape: Shape, strides: readonly number[]): Int32Array {
  const offsets = new Int32Array(sizeOf(shape));
  const coordinates = repeated(shape.length, 0);
  let offset = 0;
  for (let k = 0; k < offsets.length; k++) {
    offsets[k] = offset;
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      offset += strides[axis];
      if (++coordinates[axis] < shape[axis]) break;
      offset -= strides[axis] * shape[axis];
      coordinates[axis] = 0;
    }
  }
  return offsets;
}

/** Strides that read an array of shape `from` as if it were broadcast to `rank` axes. */
export const broadcastStrides = (from: Shape, rank: number): number[] => [
  ...repeated(rank - from.length, 0),
  ...stridesOf(from).map((stride, axis) => (from[axis] === 1 ? 0 : stride)),
];

/** For each element of `to`, the element of `from` that is broadcast to it. */
export const broadcastOffsets = (from: Shape, to: Shape): Int32Array =>
  offsetsOf(to, broadcastStrides(from, to.length));

/** The array whose element k is `element(k)`. */
export function tabulate(length: number, element: (k: number) => number): Float64Array {
  const result = new Float64Array(length);
  for (let k = 0; k < length; k++) result[k] = element(k);
  return result;
}

export const pick = (data: ArrayLike<number>, offsets: Int32Array, start = 0): Float64Array =>
  tabulate(offsets.length, (k) => data[start + offsets[k]]);
