import { apply, primitive } from "../apply.ts";
import type { Primitive } from "../primitive.ts";
import { range, repeated, type Shape, sameShape, sizeOf } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { type PlaceParams, place, placePrimitive } from "./place.ts";
import { sumTo } from "./reduce.ts";

export interface SliceParams {
  axis: number;
  start: number;
  length: number;
  step: number;
}

/** The input of `x`, if `x` is a pending result of `maker`. */
export function inputOf(x: Tensor, maker: Primitive): Tensor | undefined {
  return x.source?.primitive === maker ? x.source.inputs[0] : undefined;
}

/** Any view of a broadcast scalar is a broadcast of that scalar. */
function viewOfUniform(x: Tensor, shape: Shape): Tensor | undefined {
  const base = inputOf(x, broadcastPrimitive) ?? x;
  return base.shape.length === 0 ? broadcast(base, shape) : undefined;
}

export const reshapePrimitive: Primitive<Shape> = primitive<Shape>({
  name: "reshape",
  kind: "view",
  rearranges: true,
  infer: ([{ dtype }], shape) => ({ shape, dtype }),
  jvp: "linear",
  transpose: (cotangent, _, __, [x]) => [reshape(cotangent, x.shape)],
  batch: ([x], _, shape, size) => reshape(x, [size, ...shape]),
  simplify([x], shape) {
    if (sameShape(x.shape, shape)) return x;
    const earlier = inputOf(x, reshapePrimitive);
    return earlier ? reshape(earlier, shape) : viewOfUniform(x, shape);
  },
});

export const transposePrimitive: Primitive<readonly number[]> = primitive<readonly number[]>({
  name: "transpose",
  kind: "view",
  rearranges: true,
  infer: ([{ shape, dtype }], axes) => ({ shape: permuted(shape, axes), dtype }),
  jvp: "linear",
  transpose: (cotangent, _, axes) => [transpose(cotangent, inverseOf(axes))],
  batch: ([x], _, axes) => transpose(x, [0, ...axes.map((axis) => axis + 1)]),
  simplify([x], axes) {
    const earlier = inputOf(x, transposePrimitive);
    if (earlier) return transpose(earlier, permuted(x.source?.params as number[], axes));
    const shape = permuted(x.shape, axes);
    const keepsOrder = axes
      .filter((axis) => x.shape[axis] !== 1)
      .every((axis, k, all) => k === 0 || all[k - 1] < axis);
    return keepsOrder ? reshape(x, shape) : viewOfUniform(x, shape);
  },
});

export const broadcastPrimitive: Primitive<Shape> = primitive<Shape>({
  name: "broadcast",
  kind: "view",
  rearranges: true,
  infer: ([{ dtype }], shape) => ({ shape, dtype }),
  jvp: "linear",
  transpose: (cotangent, _, __, [x]) => [sumTo(cotangent, x.shape)],
  batch([x], _, shape, size) {
    const aligned = [size, ...repeated(shape.length + 1 - x.shape.length, 1), ...x.shape.slice(1)];
    return broadcast(reshape(x, aligned), [size, ...shape]);
  },
  simplify([x], shape) {
    if (sameShape(x.shape, shape)) return x;
    const earlier = inputOf(x, broadcastPrimitive);
    return earlier && broadcast(earlier, shape);
  },
});

export const slicePrimitive: Primitive<SliceParams> = primitive<SliceParams>({
  name: "slice",
  kind: "view",
  rearranges: true,
  infer: ([{ shape, dtype }], { axis, length }) => ({ shape: shape.with(axis, length), dtype }),
  jvp: "linear",
  transpose: (cotangent, _, { axis, start, step }, [x]) => [
    place([cotangent], axis, x.shape[axis], [start], step),
  ],
  batch: ([x], _, { axis, start, length, step }) => slice(x, axis + 1, start, length, step),
  simplify([x], { axis, start, length, step }) {
    if (step === 1 && length === x.shape[axis]) return x;
    if (x.source?.primitive !== placePrimitive) return viewOfUniform(x, x.shape.with(axis, length));
    const placed = x.source.params as PlaceParams;
    if (placed.axis !== axis || placed.step !== step) return undefined;
    return x.source.inputs.find((piece, k) => placed.starts[k] === start && piece.shape[axis] === length);
  },
});

const permuted = (values: readonly number[], axes: readonly number[]): number[] =>
  axes.map((axis) => values[axis]);

const inverseOf = (axes: readonly number[]): number[] => axes.map((_, axis) => axes.indexOf(axis));

export function reshape(x: Tensor, shape: Shape): Tensor {
  return apply(reshapePrimitive, [x], shape);
}

export function transpose(x: Tensor, axes: readonly number[]): Tensor {
  return apply(transposePrimitive, [x], axes);
}

export function broadcast(x: Tensor, shape: Shape): Tensor {
  return apply(broadcastPrimitive, [x], shape);
}

export function slice(x: Tensor, axis: number, start: number, length: number, step = 1): Tensor {
  return apply(slicePrimitive, [x], {
    axis,
    start: length === 0 ? 0 : start,
    length,
    step: length > 1 ? step : 1,
  });
}

/** Moves axis `from` to position `to`; the others keep their order. */
export function moveAxis(x: Tensor, from: number, to: number): Tensor {
  return from === to ? x : transpose(x, range(x.shape.length).toSpliced(from, 1).toSpliced(to, 0, from));
}

/** Moves `axes` to the end and merges them into one. */
export function mergeAxesLast(x: Tensor, axes: readonly number[]): Tensor {
  const others = range(x.shape.length).filter((axis) => !axes.includes(axis));
  return reshape(transpose(x, [...others, ...axes]), [
    ...permuted(x.shape, others),
    sizeOf(permuted(x.shape, axes)),
  ]);
}

/** Gives the leading batch axis to every input that lacks it. */
export function batchAll(inputs: readonly Tensor[], batched: readonly boolean[], size: number): Tensor[] {
  return inputs.map((x, k) => (batched[k] ? x : broadcast(x, [size, ...x.shape])));
}
