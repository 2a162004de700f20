// The primitives that make elements or move them about.
import type { PlaceParams, SliceParams } from "../../core/primitives/index.ts";
import { range, type Spec, sizeOf, splitAt, stridesOf } from "../../core/shape.ts";
import { broadcastOffsets, offsetsOf, pick } from "./offsets.ts";
import type { Dense, Rule } from "./rule.ts";

/** For each element that `indices` picks from `source`, its offset there. Indices are clamped. */
function pickedOffsets(source: Spec, indices: Dense): Int32Array {
  const axis = indices.shape.length - 1;
  const [, rows, width] = splitAt(source.shape, axis);
  return new Int32Array(indices.data.length * width).map((_, k) => {
    const position = Math.floor(k / width);
    const batch = Math.floor(position / indices.shape[axis]);
    const row = Math.min(Math.max(indices.data[position], 0), rows - 1);
    return (batch * rows + row) * width + (k % width);
  });
}

export const layoutRules: Record<string, Rule> = {
  literal: (_, { value }) => [[value]],
  iota: (_, length) => [range(length)],
  reshape: ([x]) => [x.data],
  transpose([x], axes: number[], [{ shape }]) {
    const strides = axes.map((axis) => stridesOf(x.shape)[axis]);
    return [pick(x.data, offsetsOf(shape, strides))];
  },
  broadcast: ([x], shape) => [pick(x.data, broadcastOffsets(x.shape, shape))],
  slice([x], { axis, start, step }: SliceParams, [{ shape }]) {
    const strides = stridesOf(x.shape);
    return [pick(x.data, offsetsOf(shape, strides.with(axis, strides[axis] * step)), start * strides[axis])];
  },
  place(pieces, { axis, starts, step }: PlaceParams, [{ shape }]) {
    const result = new Float64Array(sizeOf(shape));
    const strides = stridesOf(shape);
    pieces.forEach((piece, k) => {
      const offsets = offsetsOf(piece.shape, strides.with(axis, strides[axis] * step));
      for (let i = 0; i < offsets.length; i++) result[starts[k] * strides[axis] + offsets[i]] = piece.data[i];
    });
    return [result];
  },
  gather: ([source, indices]) => [pick(source.data, pickedOffsets(source, indices))],
  scatterAdd([base, indices, updates]) {
    const result = base.data.slice();
    pickedOffsets(base, indices).forEach((to, from) => {
      result[to] += updates.data[from];
    });
    return [result];
  },
};
