import { type DType, isFloat } from "../../../core/dtype.ts";
import { sizeOf } from "../../../core/shape.ts";
import type { Expr, Expressions, ScalarOp } from "../expression.ts";
import type { Rule } from "../fuser.ts";
import { broadcastIndices } from "../indices.ts";
import { expOfProduct } from "../math/exponential.ts";
import { floatOps } from "../math/float-ops.ts";
import { scalarFunctions } from "../math.ts";
import { Value } from "../value.ts";

// biome-ignore lint/suspicious/noExplicitAny: each primitive has its own type of parameters
type Scalar = (make: Expressions, args: Expr[], params: any) => Expr;

function elementwise(cost: number, scalar: Scalar): Rule {
  return (fuser, inputs, params, { outputs: [spec] }) => {
    const size = sizeOf(spec.shape);
    for (const input of inputs) if (input.size < size) fuser.reuse(input);
    return new Value(spec, [...new Set(inputs)], cost, (indices) => {
      const args = inputs.map((input) => input.at(broadcastIndices(indices, input.shape)));
      return scalar(fuser.make, args, params);
    });
  };
}

const plain = (op: ScalarOp, cost = 1): Rule => elementwise(cost, (make, args) => make.op(op, ...args));

/** Operations of the scalar IR, and short combinations of them. */
const basicRules: Record<string, Rule> = {
  add: plain("add"),
  sub: plain("sub"),
  mul: plain("mul"),
  neg: plain("neg"),
  abs: plain("abs"),
  eq: plain("eq"),
  lt: plain("lt"),
  le: plain("le"),
  and: plain("and"),
  or: plain("or"),
  xor: plain("xor"),
  select: plain("select"),
  maximum: plain("max"),
  minimum: plain("min"),
  div: plain("div", 4),
  sqrt: plain("sqrt", 4),
  scale: elementwise(1, (make, args) => make.op(isFloat(args[0].dtype) ? "scale" : "mul", ...args)),
  square: elementwise(1, (make, [x]) => make.op("mul", x, x)),
  rsqrt: elementwise(8, (make, [x]) => make.op("div", 1, make.op("sqrt", x))),
  floor: elementwise(1, (make, [x]) => (isFloat(x.dtype) ? make.op("floor", x) : x)),
  floorDivide: elementwise(8, (make, [a, b]) =>
    isFloat(a.dtype) ? make.op("floor", make.op("div", a, b)) : make.op("floorDivide", a, b),
  ),
  sign: elementwise(4, (make, [x]) =>
    make.op("select", make.op("lt", 0, x), 1, make.op("select", make.op("lt", x, 0), -1, x)),
  ),
  convert: elementwise(1, (make, [x], dtype: DType) => make.convert(x, dtype)),
  shl: elementwise(1, (make, [x], places: number) => make.shift("shl", x, places)),
  shr: elementwise(1, (make, [x], places: number) => make.shift("shr", x, places)),
  stopGradient: (_, [x]) => x,
};

/** About how many scalar operations a special function expands to. */
export const FUNCTION_COST = 25;

const expInPairs = elementwise(
  FUNCTION_COST,
  (make, [x]) => expOfProduct(floatOps(make, x), x) ?? scalarFunctions.exp(make, [x], 0),
);

const functionRules: Record<string, Rule> = Object.fromEntries(
  Object.entries(scalarFunctions).map(([name, expand]) => [name, elementwise(FUNCTION_COST, expand)]),
);

export const elementwiseRules: Record<string, Rule> = {
  ...basicRules,
  ...functionRules,
  exp: (fuser, ...rest) => (fuser.isUnrolling ? expInPairs : functionRules.exp)(fuser, ...rest),
};
