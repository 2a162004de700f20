import type { Expr } from "../expression.ts";
import { ERF, ERFCX, ERFINV_CENTRE, ERFINV_TAIL } from "./coefficients.ts";
import { EXP_RANGE, expInRange, logOfNormal } from "./exponential.ts";
import type { FloatOps } from "./float-ops.ts";

/** exp(±x²). Rounding x² would cost x² units in the last place, so its leading part is squared exactly. */
function expOfSquare(ops: FloatOps, sign: 1 | -1, x: Expr): Expr {
  const { add, sub, mul, abs, floor, atMost } = ops;
  const [lowest, highest] = EXP_RANGE[ops.dtype];
  const size = atMost(abs(x), Math.sqrt(sign < 0 ? -lowest : highest));
  const head = mul(floor(mul(size, 256)), 1 / 256);
  const tail = mul(sub(size, head), add(size, head));
  return expInRange(ops, mul(mul(head, head), sign), mul(tail, sign));
}

function erfcxOfAbs(ops: FloatOps, x: Expr): Expr {
  const { add, sub, mulAdd, div, abs, atMost, polynomial } = ops;
  const finite = atMost(abs(x), 1e30);
  const u = div(finite, add(finite, 3));
  return div(mulAdd(u, polynomial(sub(u, 0.5), ERFCX[ops.dtype]), 0.5), add(abs(x), 0.5));
}

const erfcOfAbs = (ops: FloatOps, x: Expr): Expr => ops.mul(expOfSquare(ops, -1, x), erfcxOfAbs(ops, x));

export function erf(ops: FloatOps, x: Expr): Expr {
  const { sub, mul, abs, lt, select, polynomial, flipSign } = ops;
  const central = mul(x, polynomial(mul(x, x), ERF[ops.dtype]));
  return select(lt(abs(x), 1), central, flipSign(sub(1, erfcOfAbs(ops, x)), x));
}

export function erfc(ops: FloatOps, x: Expr): Expr {
  const tail = erfcOfAbs(ops, x);
  return ops.select(ops.lt(x, 0), ops.sub(2, tail), tail);
}

export function erfcx(ops: FloatOps, x: Expr): Expr {
  const { sub, mul, lt, select } = ops;
  const right = erfcxOfAbs(ops, x);
  return select(lt(x, 0), sub(mul(expOfSquare(ops, 1, x), 2), right), right);
}

/** The change of variable is from Giles, "Approximating the erfinv function". */
export function erfinv(ops: FloatOps, x: Expr): Expr {
  const { add, sub, mul, neg, sqrt, eq, lt, select, polynomial, dtype } = ops;
  const gap = mul(sub(1, x), add(1, x));
  const w = neg(logOfNormal(ops, gap));
  const central = polynomial(sub(w, 3.125), ERFINV_CENTRE[dtype]);
  const tail = polynomial(sub(sqrt(w), 4), ERFINV_TAIL[dtype]);
  return mul(x, select(lt(0, gap), select(lt(w, 6.25), central, tail), select(eq(gap, 0), Infinity, NaN)));
}
