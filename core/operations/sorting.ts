import { apply } from "../apply.ts";
import { fromStorage, scalar } from "../creation.ts";
import { describe, SteinflowError } from "../errors.ts";
import { add, mul, plus, sub, times } from "../primitives/arithmetic.ts";
import { constant, literal } from "../primitives/constants.ts";
import { gather } from "../primitives/gather.ts";
import { eq, lt, select } from "../primitives/logic.ts";
import { argsortPrimitive, medianPairsPrimitive } from "../primitives/order.ts";
import { mergeAxesLast, moveAxis, reshape, slice } from "../primitives/views.ts";
import { type Axes, requireAxis } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { stack } from "./arrange.ts";
import { atLeast, type Operand, promote, requireTensor } from "./promotion.ts";
import { type ReduceOptions, reduction } from "./reductions.ts";

/** Beyond this many points, the median distance is that of a sample. */
const MAX_MEDIAN_POINTS = 1024;

const orderOf = (lanes: Tensor): Tensor => apply(argsortPrimitive, [lanes], null);

const sortLanes = (lanes: Tensor): Tensor => gather(lanes, orderOf(lanes));

function alongAxis(operation: string, x: Tensor, axis: number, f: (lanes: Tensor) => Tensor): Tensor {
  const [along, last] = [requireAxis(operation, x, axis), x.shape.length - 1];
  return moveAxis(f(moveAxis(x, along, last)), last, along);
}

export const argsort = (x: Tensor, axis: number): Tensor => alongAxis("argsort", x, axis, orderOf);

export const sort = (x: Tensor, axis: number): Tensor => alongAxis("sort", x, axis, sortLanes);

/** Interpolates linearly between order statistics, in a form that never subtracts ∞ from ∞. */
function quantileOfSorted(sorted: Tensor, q: number): Tensor {
  const { dtype, shape } = sorted;
  const last = shape.length - 1;
  if (shape[last] === 0) return constant({ shape: shape.slice(0, last), dtype }, NaN);
  const at = (rank: number): Tensor => slice(sorted, last, rank, 1);
  const position = q * (shape[last] - 1);
  const fraction = position % 1;
  let value = at(Math.floor(position));
  if (fraction > 0) {
    const upper = at(Math.ceil(position));
    const mixture = add(mul(value, scalar(1 - fraction, dtype)), mul(upper, scalar(fraction, dtype)));
    // Rounding must not move the quantile of equal values. Halves are exact.
    value = fraction === 0.5 ? mixture : select(eq(value, upper), value, mixture);
  }
  return select(at(shape[last] - 1).isNaN(), literal(NaN, dtype), value);
}

export function quantile(
  operation: string,
  x: Tensor,
  q: number | readonly number[],
  axis: Axes,
  options?: ReduceOptions,
): Tensor {
  const levels: readonly number[] = Array.isArray(q) ? q : [q];
  if (
    levels.length === 0 ||
    !levels.every((level) => typeof level === "number" && level >= 0 && level <= 1)
  ) {
    const message = `q must be a number from 0 to 1 or an array of them, but got ${describe(q)}. For 95%, pass 0.95.`;
    throw new SteinflowError("argument", operation, message);
  }
  let sorted: Tensor | undefined;
  const results = levels.map((level) => {
    const reducer = (values: Tensor, axes: number[]): Tensor => {
      sorted ??= sortLanes(mergeAxesLast(values, axes));
      return quantileOfSorted(sorted, level);
    };
    return reduction(operation, reducer, atLeast("float32", x), axis, options);
  });
  return Array.isArray(q) ? stack(results) : results[0];
}

/**
 * For each value, the int32 position at which it would enter the ascending vector `sorted`: before equal
 * elements, or after them with `side: "right"`. NaN counts as largest.
 */
export function searchSorted(
  sorted: Tensor,
  values: Operand,
  { side = "left" }: { side?: "left" | "right" } = {},
): Tensor {
  if (requireTensor("searchSorted", sorted).shape.length !== 1) {
    const message = `expected a sorted vector, but got ${describe(sorted)}. Use vmap to search several.`;
    throw new SteinflowError("shape", "searchSorted", message);
  }
  if (side !== "left" && side !== "right") {
    throw new SteinflowError(
      "argument",
      "searchSorted",
      `side must be "left" or "right", but got ${describe(side)}.`,
    );
  }
  const [table, wanted] = promote("searchSorted", [sorted, values]);
  const targets = reshape(wanted, [wanted.size]);
  const precedes = (a: Tensor, b: Tensor): Tensor => lt(a, b).or(b.isNaN().and(eq(a, a)));
  // Bisection: the answer is always one of the `candidates` positions from `first` on.
  let first = constant({ shape: targets.shape, dtype: "int32" }, 0);
  for (let candidates = table.size + 1; candidates > 1; candidates -= candidates >> 1) {
    const half = candidates >> 1;
    const probe = gather(table, plus(half - 1, first));
    const isFurther = side === "left" ? precedes(probe, targets) : precedes(targets, probe).not();
    first = select(isFurther, plus(half, first), first);
  }
  return reshape(first, wanted.shape);
}

/** One index from each of `count` equal runs of 0 … n − 1. Golden-ratio offsets avoid any period in the rows. */
function spreadIndices(n: number, count: number): Tensor {
  const indices = new Int32Array(count).map((_, k) => {
    const [from, to] = [Math.floor((k * n) / count), Math.floor(((k + 1) * n) / count)];
    return from + Math.floor(((k * 0.6180339887498949) % 1) * (to - from));
  });
  return fromStorage(indices, [count], "int32");
}

/**
 * The median over i < j of ‖xᵢ − xⱼ‖² for points [n, d], differentiable and without an n × n array. Where that is 0
 * it is the median of the non-zero distances, or 0 if there are none. Beyond 1,024 points it uses 1,024 of them.
 */
export function medianSquaredDistance(points: Tensor): Tensor {
  if (requireTensor("medianSquaredDistance", points).shape.length !== 2) {
    const message = `points must be [n, d], but got ${describe(points)}. For one dimension, reshape them to [n, 1].`;
    throw new SteinflowError("shape", "medianSquaredDistance", message);
  }
  const [n, d] = points.shape;
  const all = atLeast("float32", points);
  if (n < 2 || d === 0) return literal(0, all.dtype);
  const sample = n > MAX_MEDIAN_POINTS ? gather(all, spreadIndices(n, MAX_MEDIAN_POINTS)) : all;
  const ends = gather(sample, reshape(apply(medianPairsPrimitive, [sample], null), [4]));
  const differences = sub(slice(ends, 0, 0, 2, 2), slice(ends, 0, 1, 2, 2));
  return times(0.5, differences.square().sum());
}
