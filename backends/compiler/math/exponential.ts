import type { Expr } from "../expression.ts";
import { EXP, EXPM1, LN2, LOG, SOFTPLUS } from "./coefficients.ts";
import type { FloatOps } from "./float-ops.ts";

/** exp is 0 at the first of these and ∞ at the second. float32 flushes results below 2e-38 to 0. */
export const EXP_RANGE = { float32: [-87.3, 89], float64: [-746, 710] };

/** Beyond this, exp(−x) vanishes beside 1. */
const SATURATED = 40;

/** exp(y log x) magnifies rounding errors by |y log x|, so `pow` trusts it only this far. */
const POW_LIMIT = { float32: 4, float64: 64 };

/** Writes x + tail as k log 2 + r. The low bits of `biased` hold the exponent field of 2^(k + shift). */
function reduce(ops: FloatOps, x: Expr, shift: number, tail?: Expr): { k: Expr; r: Expr; biased: Expr } {
  const { add, sub, mulAdd } = ops;
  const [high, low] = LN2[ops.dtype];
  const rounder = ops.rounder + ops.bias + shift;
  const biased = mulAdd(tail ? add(x, tail) : x, Math.LOG2E, rounder);
  const k = sub(biased, rounder);
  const exact = mulAdd(k, -high, x);
  return { k, r: mulAdd(k, -low, tail ? add(exact, tail) : exact), biased };
}

const powerOfTwo = (ops: FloatOps, biased: Expr): Expr => ops.make.shift("shl", biased, ops.fractionBits);

/** exp(x + tail) for a sum within `EXP_RANGE`. The tail holds digits that x has no room for. */
export function expInRange(ops: FloatOps, x: Expr, tail?: Expr): Expr {
  const { add, sub, mul, mulAdd, polynomial } = ops;
  if (ops.dtype === "float32") {
    // 2^k can overflow when the result does not, so one factor of 2 moves into the polynomial.
    const { r, biased } = reduce(ops, x, -1, tail);
    const doubled = EXP.float32.map((coefficient) => 2 * coefficient);
    return mul(polynomial(r, doubled), powerOfTwo(ops, biased));
  }
  // 2^k goes on in two halves, which reach the subnormal numbers too.
  const { k, r, biased } = reduce(ops, x, 0, tail);
  const rounder = ops.rounder + ops.bias;
  const half = mulAdd(k, 0.5, rounder);
  const rest = add(sub(biased, half), rounder);
  return mul(mul(polynomial(r, EXP.float64), powerOfTwo(ops, half)), powerOfTwo(ops, rest));
}

export function exp(ops: FloatOps, x: Expr): Expr {
  const [lowest, highest] = EXP_RANGE[ops.dtype];
  return expInRange(ops, ops.atMost(ops.atLeast(x, lowest), highest));
}

/**
 * exp(x) in float32 with a quarter fewer operations, where x is a product with a factor that no loop changes, as in
 * most kernels. log₂ e joins that factor, which adds an error like that of rounding the product.
 */
export function expOfProduct(ops: FloatOps, x: Expr): Expr | undefined {
  const { sub, mul, mulAdd, div, atLeast, atMost, polynomial } = ops;
  const [product, log2e] = x.op === "neg" ? [x.args[0], -Math.LOG2E] : [x, Math.LOG2E];
  const [a, b] = product.op === "mul" ? product.args.toSorted((p, q) => q.loops - p.loops) : product.args;
  if (ops.dtype !== "float32" || (product.op !== "mul" && product.op !== "div") || b.loops !== 0)
    return undefined;
  const [lowest, highest] = EXP_RANGE.float32.map((bound) => bound * Math.LOG2E);
  const factor = product.op === "mul" ? mul(b, log2e) : div(log2e, b);
  const power = atMost(atLeast(mul(a, factor), lowest), highest);
  const rounder = ops.rounder + ops.bias - 1;
  const biased = mulAdd(power, 1, rounder);
  const doubled = EXP.float32.map((coefficient, k) => 2 * coefficient * Math.LN2 ** k);
  return mul(polynomial(sub(power, sub(biased, rounder)), doubled), powerOfTwo(ops, biased));
}

const expm1Reduced = (ops: FloatOps, r: Expr): Expr =>
  ops.mulAdd(ops.mul(r, r), ops.polynomial(r, EXPM1[ops.dtype]), r);

export function expm1(ops: FloatOps, x: Expr): Expr {
  const { sub, mul, mulAdd, atLeast, atMost, eq, select } = ops;
  const { k, r, biased } = reduce(ops, atMost(atLeast(x, -SATURATED), EXP_RANGE[ops.dtype][1]), -1);
  const halfScale = powerOfTwo(ops, biased);
  const reduced = expm1Reduced(ops, r);
  return select(eq(k, 0), reduced, mul(mulAdd(halfScale, reduced, sub(halfScale, 0.5)), 2));
}

/** tanh |x| = e/(e + 2) with e = expm1(2|x|). */
export function tanh(ops: FloatOps, x: Expr): Expr {
  const { add, sub, mulAdd, div, abs, atMost } = ops;
  const { r, biased } = reduce(ops, atMost(abs(add(x, x)), SATURATED), 0);
  const scale = powerOfTwo(ops, biased);
  const e = mulAdd(scale, expm1Reduced(ops, r), sub(scale, 1));
  return ops.flipSign(div(e, add(e, 2)), x);
}

/** exp(−|x|), which sigmoid(x), sigmoid(−x) and softplus(x) share. */
const decay = (ops: FloatOps, x: Expr): Expr =>
  expInRange(ops, ops.atLeast(ops.neg(ops.abs(x)), EXP_RANGE[ops.dtype][0]));

export function sigmoid(ops: FloatOps, x: Expr): Expr {
  const { add, mul, div, lt, select } = ops;
  const e = decay(ops, x);
  const upper = div(1, add(e, 1));
  return select(lt(x, 0), mul(e, upper), upper);
}

export const softplus = (ops: FloatOps, x: Expr): Expr =>
  ops.add(ops.atLeast(x, 0), log1pReduced(ops, decay(ops, x), SOFTPLUS[ops.dtype]));

/** log(1 + f) = 2 atanh s with s = f/(2 + f). As 2s = f − sf, the leading term is exact. */
function log1pReduced(ops: FloatOps, f: Expr, coefficients: readonly number[]): Expr {
  const { add, sub, mul, mulAdd, div, polynomial } = ops;
  const s = div(f, add(f, 2));
  const square = mul(s, s);
  return mulAdd(s, sub(mul(square, polynomial(square, coefficients)), f), f);
}

/** log(x · 2^shift) for a positive, finite, normal x. */
export function logOfNormal(ops: FloatOps, x: Expr, shift?: Expr): Expr {
  const { add, sub, mul, mulAdd, lt, and, or, select, fractionBits } = ops;
  const mantissa = or(and(x, 2 - 2 ** -fractionBits), 1);
  const halve = lt(Math.SQRT2, mantissa);
  // The floats from 2^fractionBits on are the whole numbers, so this reads the exponent field as a number.
  const field = or(ops.make.shift("shr", x, fractionBits), 2 ** fractionBits);
  const offset = 2 ** fractionBits + ops.bias;
  const exponent = sub(field, select(halve, offset - 1, offset));
  const f = sub(select(halve, mul(mantissa, 0.5), mantissa), 1);
  return mulAdd(shift ? add(exponent, shift) : exponent, Math.LN2, log1pReduced(ops, f, LOG[ops.dtype]));
}

/** `ordinary` where x is positive and finite, and log x elsewhere. */
function withLogLimits({ eq, lt, select }: FloatOps, x: Expr, ordinary: Expr): Expr {
  return select(lt(0, x), select(eq(x, Infinity), x, ordinary), select(eq(x, 0), -Infinity, NaN));
}

export function log(ops: FloatOps, x: Expr): Expr {
  const { mul, lt, select, bits } = ops;
  const subnormal = lt(x, 2 ** (1 - ops.bias));
  const normal = select(subnormal, mul(x, 2 ** bits), x);
  return withLogLimits(ops, x, logOfNormal(ops, normal, select(subnormal, -bits, 0)));
}

export function log1p(ops: FloatOps, x: Expr): Expr {
  const { add, sub, div } = ops;
  const sum = add(x, 1);
  const roundedAway = sub(x, sub(sum, 1));
  return withLogLimits(ops, sum, add(logOfNormal(ops, sum), div(roundedAway, sum)));
}

/** The host takes whole exponents, whose results should be exact, and all that is special or large. */
export function pow(ops: FloatOps, x: Expr, y: Expr): Expr {
  const { sub, mul, abs, floor, eq, le, select } = ops;
  const exponent = mul(y, log(ops, x));
  const trusted = le(abs(exponent), POW_LIMIT[ops.dtype]);
  const needsHost = eq(select(trusted, sub(y, floor(y)), 0), 0);
  return ops.make.host("pow", needsHost, expInRange(ops, exponent), x, y);
}
