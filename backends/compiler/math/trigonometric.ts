import type { Expr } from "../expression.ts";
import { COS, HALF_PI, SIN } from "./coefficients.ts";
import type { FloatOps } from "./float-ops.ts";

/** Up to here, multiples of the leading terms of π/2 are exact. */
const REDUCTION_LIMIT = { float32: 1e4, float64: 1e6 };

/** Cody and Waite's reduction to x = kπ/2 + r. The cosine is the sine one quadrant later. */
function sinusoid(ops: FloatOps, name: "sin" | "cos", x: Expr): Expr {
  const { add, sub, mul, mulAdd, abs, lt, or, select, polynomial, make, dtype } = ops;
  const rounded = mulAdd(x, 2 / Math.PI, ops.rounder);
  const k = sub(rounded, ops.rounder);
  const r = HALF_PI[dtype].reduce((rest, term) => mulAdd(k, -term, rest), x);
  const square = mul(r, r);
  const sine = mulAdd(mul(r, square), polynomial(square, SIN[dtype]), r);
  const cosine = polynomial(square, [1, ...COS[dtype]]);

  const quadrant = name === "cos" ? add(rounded, 1) : rounded;
  const bitAsSign = (bit: number): Expr => make.shift("shl", quadrant, ops.bits - 1 - bit);
  const odd = lt(or(bitAsSign(0), 1), 0);
  const value = ops.flipSign(select(odd, cosine, sine), bitAsSign(1));
  return make.host(name, lt(REDUCTION_LIMIT[dtype], abs(x)), value, x);
}

export const sin = (ops: FloatOps, x: Expr): Expr => sinusoid(ops, "sin", x);

export const cos = (ops: FloatOps, x: Expr): Expr => sinusoid(ops, "cos", x);
