import { apply } from "../apply.ts";
import { tensor } from "../creation.ts";
import { isFloat } from "../dtype.ts";
import { describe, requireCount, SteinflowError } from "../errors.ts";
import type { Primitive } from "../primitive.ts";
import { add, mul, reciprocal, scale, sub } from "../primitives/arithmetic.ts";
import { constant, literal } from "../primitives/constants.ts";
import { convert, eq, lt, select, xorPrimitive } from "../primitives/logic.ts";
import { polygammaPrimitive, powPrimitive } from "../primitives/transcendental.ts";
import { broadcastShapes } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { atLeast, type Operand, promote, promoted, requireTensor } from "./promotion.ts";

/** Whole powers up to this one are multiplied out. */
const MAX_EXPANDED_POWER = 8;

/** `a` where `condition` is true (or not 0), and `b` elsewhere. The branch not taken stays out of derivatives. */
export function where(condition: Tensor, a: Operand, b: Operand): Tensor {
  const mask = convert(requireTensor("where", condition), "bool");
  const areNumbers = typeof a === "number" && typeof b === "number";
  const [whenTrue, whenFalse] = areNumbers ? [tensor(a), tensor(b)] : promote("where", [a, b]);
  broadcastShapes("where", [condition, whenTrue, whenFalse]);
  return select(mask, whenTrue, whenFalse);
}

export function pow(x: Tensor, exponent: Operand): Tensor {
  if (exponent === 0.5) return x.sqrt();
  if (exponent === -0.5) return x.rsqrt();
  if (
    typeof exponent !== "number" ||
    !Number.isInteger(exponent) ||
    Math.abs(exponent) > MAX_EXPANDED_POWER
  ) {
    return promoted(powPrimitive, "float32", x, exponent);
  }
  const base = atLeast("float32", x);
  return exponent < 0 ? wholePower(reciprocal(base), -exponent) : wholePower(base, exponent);
}

function wholePower(x: Tensor, exponent: number): Tensor {
  if (exponent <= 1) return exponent === 0 ? constant(x, 1) : x;
  const even = wholePower(x, exponent >> 1).square();
  return exponent % 2 === 0 ? even : mul(even, x);
}

export function mod(x: Tensor, divisor: Operand): Tensor {
  const [a, b] = promote("mod", [x, divisor], "int32");
  broadcastShapes("mod", [a, b]);
  const rest = sub(a, scale(a.floorDivide(b), b));
  if (!isFloat(a.dtype)) return rest;
  // A quotient that was rounded up to a whole number leaves a rest of the wrong sign.
  const zero = literal(0, a.dtype);
  const signed = select(lt(mul(rest.sign(), b), zero), add(rest, b), rest);
  return select(eq(b, zero), literal(NaN, a.dtype), signed);
}

export function relu(x: Tensor): Tensor {
  const zero = literal(0, x.dtype);
  return select(x.le(zero), zero, x);
}

export function polygamma(x: Tensor, order: number): Tensor {
  return apply(polygammaPrimitive, [atLeast("float32", x)], requireCount("polygamma", "order", order));
}

export function isFiniteElement(x: Tensor): Tensor {
  return isFloat(x.dtype)
    ? lt(x.abs(), literal(Infinity, x.dtype))
    : constant({ shape: x.shape, dtype: "bool" }, 1);
}

export function not(x: Tensor): Tensor {
  return x.dtype === "bool" ? apply(xorPrimitive, [x, literal(1, "bool")], null) : eq(x, literal(0, x.dtype));
}

export function bitwise(primitive: Primitive<null>, a: Tensor, b: Operand): Tensor {
  const operands = promote(primitive.name, [a, b]);
  if (!isFloat(operands[0].dtype)) return apply(primitive, operands, null);
  const message = `expected bools or integers, but got ${describe(a)} and ${describe(b)}. Compare first, as in x.gt(0).`;
  throw new SteinflowError("dtype", primitive.name, message);
}

/** Compares through `primitive`, with errors under the name that the user called. */
export function compare(operation: string, primitive: Primitive<null>, a: Operand, b: Operand): Tensor {
  const operands = promote(operation, [a, b]);
  broadcastShapes(operation, operands);
  return apply(primitive, operands, null);
}
