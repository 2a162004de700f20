import { repeated, type Shape, stridesOf } from "../../core/shape.ts";
import type { Expr, Expressions, Index } from "./expression.ts";

export const fixed = (offset: number): Index => ({ offset, strides: [] });

export const ZERO: Index = { offset: 0, strides: [] };

export const counterOf = (loop: number): Index => ({ offset: 0, strides: [...repeated(loop, 0), 1] });

export const computed = (value: Expr): Index =>
  value.op === "constant" ? fixed(value.value as number) : { offset: 0, strides: [], dynamic: value };

export const isFixed = ({ strides, dynamic }: Index): boolean =>
  !dynamic && strides.every((stride) => stride === 0);

/** `offset + Σ weights[k] · indices[k]`. */
export function combine(
  make: Expressions,
  indices: readonly Index[],
  weights: readonly number[],
  offset = 0,
): Index {
  const strides: number[] = [];
  let dynamic: Expr | undefined;
  let total = offset;
  indices.forEach((index, k) => {
    total += weights[k] * index.offset;
    index.strides.forEach((stride, loop) => {
      strides[loop] = (strides[loop] ?? 0) + weights[k] * stride;
    });
    if (!index.dynamic) return;
    const term = make.op("mul", index.dynamic, weights[k]);
    dynamic = dynamic ? make.op("add", dynamic, term) : term;
  });
  return { offset: total, strides, dynamic };
}

export const flatIndex = (make: Expressions, indices: readonly Index[], shape: Shape): Index =>
  combine(make, indices, stridesOf(shape));

/** The position on each axis of a flat index. Unless that is fixed, this costs divisions at run time. */
export function unravel(make: Expressions, flat: Index, shape: Shape): Index[] {
  if (shape.length === 1) return [flat];
  const strides = stridesOf(shape);
  if (isFixed(flat))
    return shape.map((length, axis) => fixed(Math.floor(flat.offset / strides[axis]) % length));
  let rest = make.index(flat);
  return strides.map((stride) => {
    const position = stride === 1 ? rest : make.op("floorDivide", rest, stride);
    rest = make.op("sub", rest, make.op("mul", position, stride));
    return computed(position);
  });
}

/** Where a value of `shape` is read when it is broadcast to an array that is read at `indices`. */
export const broadcastIndices = (indices: readonly Index[], shape: Shape): Index[] =>
  shape.map((length, axis) => (length === 1 ? ZERO : indices[axis + indices.length - shape.length]));

/** Gives each axis longer than 1 a loop, numbered from `firstLoop`. */
export function loopsOver(shape: Shape, firstLoop = 0): { extents: number[]; indices: Index[] } {
  const extents: number[] = [];
  const indices = shape.map((length) =>
    length === 1 ? ZERO : counterOf(firstLoop + extents.push(length) - 1),
  );
  return { extents, indices };
}
