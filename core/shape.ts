import type { DType } from "./dtype.ts";
import { describe, SteinflowError } from "./errors.ts";

/** The length of each axis. A scalar has shape `[]`. */
export type Shape = readonly number[];

/** All that is known about a value before it is computed. */
export interface Spec {
  readonly shape: Shape;
  readonly dtype: DType;
}

/** One axis, several, or all of them when left out. Negative axes count from the end. */
export type Axes = number | readonly number[] | null | undefined;

/** Requests beyond these are refused before anything is allocated. */
export const limits = Object.freeze({
  /** Elements of one tensor. */
  elements: 2 ** 31 - 1,
  /** Axes of one tensor. */
  rank: 24,
  /** Depth of a tree, and of transformations inside one another. */
  nesting: 100,
});

export function sizeOf(shape: Shape): number {
  let size = 1;
  for (const length of shape) size *= length;
  return size;
}

export const sameShape = (a: Shape, b: Shape): boolean =>
  a.length === b.length && a.every((length, axis) => length === b[axis]);

export const sameSpec = (a: Spec, b: Spec): boolean => a.dtype === b.dtype && sameShape(a.shape, b.shape);

/** The spec of one slice along the leading `count` axes. */
export const sliceSpec = (x: Spec, count = 1): Spec => ({ shape: x.shape.slice(count), dtype: x.dtype });

export const range = (count: number, start = 0): number[] =>
  Array.from({ length: count }, (_, i) => start + i);

export const repeated = <T>(count: number, value: T): T[] => new Array<T>(count).fill(value);

/** Row-major strides, in elements. */
export function stridesOf(shape: Shape): number[] {
  const strides = repeated(shape.length, 1);
  for (let axis = shape.length - 2; axis >= 0; axis--) strides[axis] = strides[axis + 1] * shape[axis + 1];
  return strides;
}

/** Sizes before, along and after an axis. */
export const splitAt = (shape: Shape, axis: number): [number, number, number] => [
  sizeOf(shape.slice(0, axis)),
  shape[axis],
  sizeOf(shape.slice(axis + 1)),
];

export function requireWithinLimits(operation: string, shape: Shape): void {
  if (shape.length <= limits.rank && sizeOf(shape) <= limits.elements) return;
  throw new SteinflowError(
    "limit",
    operation,
    `shape [${shape.join(", ")}] is past the limit of ${limits.elements} elements and ${limits.rank} axes. ` +
      "Work in batches, or use pairwise for sums over pairs.",
  );
}

export function requireShape(operation: string, shape: unknown): Shape {
  if (!Array.isArray(shape) || !shape.every((length) => Number.isInteger(length) && length >= 0)) {
    const message = `a shape is an array of whole numbers such as [3, 2], but got ${describe(shape)}.`;
    throw new SteinflowError("shape", operation, message);
  }
  requireWithinLimits(operation, shape);
  return [...shape];
}

export function requireAxis(operation: string, x: Spec, axis: number, rank = x.shape.length): number {
  if (Number.isInteger(axis) && axis >= -rank && axis < rank) return axis < 0 ? axis + rank : axis;
  const advice = rank === 0 ? "A scalar has no axes." : `Use a whole number from ${-rank} to ${rank - 1}.`;
  throw new SteinflowError("shape", operation, `${describe(x)} has no axis ${describe(axis)}. ${advice}`);
}

export function requireAxes(operation: string, x: Spec, axes: Axes): number[] {
  if (axes === undefined || axes === null) return range(x.shape.length);
  const list = (Array.isArray(axes) ? axes : [axes]).map((axis) => requireAxis(operation, x, axis));
  if (new Set(list).size === list.length) return list;
  throw new SteinflowError("shape", operation, `axes ${describe(axes)} name an axis twice. List each once.`);
}

/** NumPy's broadcasting rule. */
export function broadcastShapes(operation: string, specs: readonly Spec[]): Shape {
  let result = specs[0].shape;
  for (const { shape } of specs) {
    if (shape.length === 0 || sameShape(shape, result)) continue;
    const merged = [...(shape.length > result.length ? shape : result)];
    for (let back = 1; back <= Math.min(shape.length, result.length); back++) {
      const [a, b] = [result[result.length - back], shape[shape.length - back]];
      if (a !== b && a !== 1 && b !== 1) {
        throw new SteinflowError(
          "shape",
          operation,
          `cannot broadcast ${specs.map(describe).join(" with ")}. Counted from the end, ` +
            "axes must be equal or 1; reshape or transpose one operand.",
        );
      }
      merged[merged.length - back] = a === 1 ? b : a;
    }
    result = merged;
  }
  return result;
}
