import { describe, requireCount, SteinflowError } from "../errors.ts";
import { place } from "../primitives/place.ts";
import * as views from "../primitives/views.ts";
import {
  type Axes,
  range,
  requireAxes,
  requireAxis,
  requireShape,
  requireWithinLimits,
  type Shape,
  sameShape,
  sizeOf,
} from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { type Operand, promote, requireTensor } from "./promotion.ts";

export function reshape(x: Tensor, requested: Shape): Tensor {
  const free = Array.isArray(requested) ? requested.indexOf(-1) : -1;
  let shape = requireShape("reshape", free < 0 ? requested : requested.with(free, 1));
  if (free >= 0) shape = shape.with(free, Math.floor(x.size / sizeOf(shape)));
  if (sizeOf(shape) === x.size) return views.reshape(x, shape);
  const message = `cannot arrange the ${x.size} elements of ${describe(x)} as [${requested.join(", ")}]. The lengths must multiply to ${x.size}; one of them may be -1.`;
  throw new SteinflowError("shape", "reshape", message);
}

export function transpose(x: Tensor, axes?: readonly number[]): Tensor {
  const order = axes === undefined ? range(x.shape.length).reverse() : requireAxes("transpose", x, axes);
  if (order.length === x.shape.length) return views.transpose(x, order);
  const message = `${describe(x)} has ${x.shape.length} axes, but got the order ${describe(axes)}. List every axis once, in an array.`;
  throw new SteinflowError("shape", "transpose", message);
}

export function broadcastTo(x: Tensor, requested: Shape, operation = "broadcastTo"): Tensor {
  const shape = requireShape(operation, requested);
  const added = shape.length - x.shape.length;
  const fits = added >= 0 && x.shape.every((length, axis) => length === 1 || length === shape[axis + added]);
  if (fits) return views.broadcast(x, shape);
  const message = `cannot broadcast ${describe(x)} to [${shape.join(", ")}]. Counted from the end, its axes must match or be 1; reshape it first.`;
  throw new SteinflowError("shape", operation, message);
}

export function expandDims(x: Tensor, axis: number): Tensor {
  return views.reshape(x, x.shape.toSpliced(requireAxis("expandDims", x, axis, x.shape.length + 1), 0, 1));
}

export function squeeze(x: Tensor, axis: Axes): Tensor {
  const axes = requireAxes("squeeze", x, axis ?? range(x.shape.length).filter((k) => x.shape[k] === 1));
  const shape = x.shape.filter((_, k) => !axes.includes(k));
  if (axes.every((k) => x.shape[k] === 1)) return views.reshape(x, shape);
  const message = `axis ${describe(axis)} of ${describe(x)} does not have length 1. Use get or slice to choose a part of it.`;
  throw new SteinflowError("shape", "squeeze", message);
}

export function slice(x: Tensor, start: number, end: number | undefined, axis: number): Tensor {
  const along = requireAxis("slice", x, axis);
  const length = x.shape[along];
  const [from, to] = [start, end ?? length].map((bound) => {
    if (Number.isInteger(bound) || bound === Infinity)
      return bound < 0 ? Math.max(bound + length, 0) : Math.min(bound, length);
    const message = `bounds must be whole numbers, but got ${describe(bound)}. For positions held in a tensor, use take.`;
    throw new SteinflowError("argument", "slice", message);
  });
  return views.slice(x, along, from, Math.max(to - from, 0));
}

export function flip(x: Tensor, axis: Axes): Tensor {
  return requireAxes("flip", x, axis).reduce((y, k) => views.slice(y, k, x.shape[k] - 1, x.shape[k], -1), x);
}

export function diagonal(x: Tensor): Tensor {
  if (x.shape.length < 2) {
    const message = `expected a matrix, but got ${describe(x)}. To make a diagonal matrix, multiply eye(n) by the vector.`;
    throw new SteinflowError("shape", "diagonal", message);
  }
  const [rows, columns] = x.shape.slice(-2);
  const flat = views.reshape(x, [...x.shape.slice(0, -2), rows * columns]);
  return views.slice(flat, x.shape.length - 2, 0, Math.min(rows, columns), columns + 1);
}

/** How much to add before and after each axis; a number is that much on every side. */
export type PadWidths = number | readonly (readonly [number, number])[];

export function pad(x: Tensor, widths: PadWidths, value: Operand): Tensor {
  const pairs = typeof widths === "number" ? x.shape.map(() => [widths, widths]) : widths;
  if (!Array.isArray(pairs) || pairs.length !== x.shape.length || pairs.some((pair) => pair?.length !== 2)) {
    const message = `${describe(x)} needs a number, or one [before, after] for each axis, but got ${describe(widths)}.`;
    throw new SteinflowError("shape", "pad", message);
  }
  const [inner, fill] = value === 0 ? [x] : promote("pad", [x, value]);
  if (fill && fill.shape.length > 0) {
    const message = `the value must be a scalar, but got ${describe(value)}. Use concat to add whole rows.`;
    throw new SteinflowError("shape", "pad", message);
  }
  return pairs.reduce((y: Tensor, pair: readonly number[], axis: number) => {
    const [before, after] = pair.map((width) => requireCount("pad", "a width", width));
    const length = before + y.shape[axis] + after;
    requireWithinLimits("pad", y.shape.with(axis, length));
    if (!fill) return place([y], axis, length, [before]);
    const border = (width: number): Tensor => views.broadcast(fill, y.shape.with(axis, width));
    return concat([border(before), y, border(after)], axis);
  }, inner);
}

function requirePieces(operation: string, list: readonly Operand[]): Tensor[] {
  if (Array.isArray(list) && list.length > 0) {
    requireTensor(operation, list.find((x) => typeof x !== "number") ?? list[0]);
    return promote(operation, list);
  }
  const message = `expected an array of at least one tensor, but got ${describe(list)}. Write ${operation}([a, b]).`;
  throw new SteinflowError("argument", operation, message);
}

/** Joins tensors along an axis that they have. Their other axes must agree. */
export function concat(list: readonly Tensor[], axis = 0): Tensor {
  const pieces = requirePieces("concat", list);
  const [first] = pieces;
  const along = requireAxis("concat", first, axis);
  const filled: Tensor[] = [];
  const starts: number[] = [];
  let length = 0;
  for (const piece of pieces) {
    if (!sameShape(piece.shape, first.shape.with(along, piece.shape[along]))) {
      const message = `cannot join ${describe(first)} and ${describe(piece)} along axis ${axis}. All other axes must be equal; reshape one, or choose another axis.`;
      throw new SteinflowError("shape", "concat", message);
    }
    if (piece.shape[along] === 0) continue;
    filled.push(piece);
    starts.push(length);
    length += piece.shape[along];
  }
  requireWithinLimits("concat", first.shape.with(along, length));
  return length === 0 ? first : place(filled, along, length, starts);
}

/** Joins tensors of one shape along a new axis. Numbers may stand among scalars. */
export function stack(list: readonly Operand[], axis = 0): Tensor {
  const pieces = requirePieces("stack", list);
  const [first] = pieces;
  const along = requireAxis("stack", first, axis, first.shape.length + 1);
  const odd = pieces.find((piece) => !sameShape(piece.shape, first.shape));
  if (odd) {
    const message = `all tensors must have one shape, but got ${describe(first)} and ${describe(odd)}. Use concat to join different lengths.`;
    throw new SteinflowError("shape", "stack", message);
  }
  const expanded = pieces.map((piece) => expandDims(piece, along));
  return concat(expanded, along);
}
