import type { Expr, Expressions } from "./expression.ts";
import { erf, erfc, erfcx, erfinv } from "./math/error-function.ts";
import { exp, expm1, log, log1p, pow, sigmoid, softplus, tanh } from "./math/exponential.ts";
import { type FloatOps, floatOps } from "./math/float-ops.ts";
import { lgamma, polygamma } from "./math/gamma.ts";
import { threefry } from "./math/threefry.ts";
import { cos, sin } from "./math/trigonometric.ts";

type Expansion = (make: Expressions, args: Expr[], order: number) => Expr;

const onFloats =
  (expand: (ops: FloatOps, ...args: Expr[]) => Expr): Expansion =>
  (make, args) =>
    expand(floatOps(make, args[0]), ...args);

/**
 * Each function as scalar operations, without branches and in the precision of its operands.
 * `order` is that of `polygamma`, or the output word of `threefry`.
 */
export const scalarFunctions: Record<string, Expansion> = {
  exp: onFloats(exp),
  expm1: onFloats(expm1),
  log: onFloats(log),
  log1p: onFloats(log1p),
  sin: onFloats(sin),
  cos: onFloats(cos),
  tanh: onFloats(tanh),
  sigmoid: onFloats(sigmoid),
  softplus: onFloats(softplus),
  pow: onFloats(pow),
  erf: onFloats(erf),
  erfc: onFloats(erfc),
  erfcx: onFloats(erfcx),
  erfinv: onFloats(erfinv),
  lgamma: onFloats(lgamma),
  polygamma: (make, [x], order) => polygamma(floatOps(make, x), order, x),
  threefry: (make, args, word) => threefry(make, args)[word],
};
