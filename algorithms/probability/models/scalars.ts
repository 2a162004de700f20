import { describe, type Shape, type Tensor, where, zeros } from "../../../core/index.ts";
import { refuse } from "../../toolkit/options/refuse.ts";
import { requireShape, sizeOf } from "../../toolkit/options/shapes.ts";
import { type Bound, varyingInterval } from "./bounds.ts";
import type { Constraint } from "./constraint.ts";

type Map = (x: Tensor) => Tensor;

/** One scalar map, with the log of its slope and its inverse, applied to every entry. */
function entrywise(operation: string, given: Shape, forward: Map, logSlope: Map, inverse: Map): Constraint {
  const shape = requireShape(operation, given);
  const dimension = sizeOf(shape);
  return {
    shape,
    dimension,
    constrain: (free) => ({ value: forward(free).reshape(shape), logJacobian: logSlope(free).sum() }),
    unconstrain: (value) => inverse(value).reshape([dimension]),
  };
}

const identity: Map = (x) => x;

/** Any real numbers. */
export const real = (shape: Shape = []): Constraint =>
  entrywise("param.real", shape, identity, (x) => zeros([], { dtype: x.dtype }), identity);

/** Numbers above 0, as eˣ. */
export const positive = (shape: Shape = []): Constraint =>
  entrywise(
    "param.positive",
    shape,
    (x) => x.exp(),
    identity,
    (y) => y.log(),
  );

/**
 * Numbers between `low` and `high`, by a sigmoid. Either end may be infinite, an array, or a function of the parameters
 * declared before, such as `({ a }) => a.add(1)`. The shape is by default that of the arrays.
 */
export function interval(low: Bound, high: Bound, shape?: Shape): Constraint {
  if (typeof low !== "number" || typeof high !== "number") return varyingInterval(low, high, shape);
  return fixedInterval(low, high, shape);
}

function fixedInterval(low: number, high: number, shape: Shape = []): Constraint {
  const operation = "param.interval";
  if (!(low < high)) {
    const message = `the ends must be numbers with low < high, but got ${describe(low)} and ${describe(high)}. Call interval(low, high, shape).`;
    refuse(operation, message);
  }
  if (low === -Infinity && high === Infinity) return real(shape);
  if (low === -Infinity || high === Infinity) {
    const [end, side] = high === Infinity ? [low, 1] : [high, -1];
    const forward: Map = (x) => x.exp().mul(side).add(end);
    return entrywise(operation, shape, forward, identity, (y) => y.sub(end).mul(side).log());
  }
  const width = high - low;
  // Measured from the nearer end, so that rounding never carries a value past it.
  const forward: Map = (x) =>
    where(x.lt(0), x.sigmoid().mul(width).add(low), x.neg().sigmoid().mul(-width).add(high));
  const logSlope: Map = (x) => x.logSigmoid().add(x.neg().logSigmoid()).add(Math.log(width));
  return entrywise(operation, shape, forward, logSlope, (y) => y.sub(low).log().sub(y.neg().add(high).log()));
}
