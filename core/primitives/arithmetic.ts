import { apply } from "../apply.ts";
import { type DType, isFloat, roundTo } from "../dtype.ts";
import type { Primitive, Tangent } from "../primitive.ts";
import type { Tensor } from "../tensor.ts";
import { literal, literalValue } from "./constants.ts";
import { addTangents, elementwise } from "./elementwise.ts";
import { convert, eq, lt, select } from "./logic.ts";
import { inputOf } from "./views.ts";

export function multiplyNumbers(a: number, b: number, dtype: DType): number {
  return isFloat(dtype) ? a * b : Math.imul(a, b);
}

export function scaleNumbers(a: number, b: number, dtype: DType): number {
  return a === 0 || b === 0 ? 0 : multiplyNumbers(a, b, dtype);
}

function subtractTangents(a: Tangent, b: Tangent): Tangent {
  return a && b ? sub(a, b) : (a ?? (b && neg(b)));
}

function productRule([a, b]: Tensor[], [da, db]: Tangent[]): Tangent {
  return addTangents(da && scale(da, b), db && scale(db, a));
}

function transposeProduct(cotangent: Tensor, [a, b]: Tangent[]): Tangent[] {
  return [b && scale(cotangent, b), a && scale(cotangent, a)];
}

export const addPrimitive: Primitive<null> = elementwise({
  name: "add",
  value: ([a, b]) => a + b,
  jvp: (_, [da, db]) => addTangents(da, db),
  transpose: (cotangent, [a, b]) => [a ? null : cotangent, b ? null : cotangent],
});

export const subPrimitive: Primitive<null> = elementwise({
  name: "sub",
  value: ([a, b]) => a - b,
  jvp: (_, [da, db]) => subtractTangents(da, db),
  transpose: (cotangent, [a, b]) => [a ? null : cotangent, b ? null : neg(cotangent)],
});

export const mulPrimitive: Primitive<null> = elementwise({
  name: "mul",
  value: ([a, b], dtype) => multiplyNumbers(a, b, dtype),
  jvp: productRule,
  transpose: transposeProduct,
  simplify([a, b]) {
    if (literalValue(a) === 1) return b;
    return literalValue(b) === 1 ? a : undefined;
  },
});

export const scalePrimitive: Primitive<null> = elementwise({
  name: "scale",
  value: ([a, b], dtype) => scaleNumbers(a, b, dtype),
  jvp: productRule,
  transpose: transposeProduct,
  simplify([a, b]) {
    // A finite factor other than 0 needs no guard.
    const factor = literalValue(a) ?? literalValue(b);
    return factor && Number.isFinite(factor) ? mul(a, b) : undefined;
  },
});

export const divPrimitive: Primitive<null> = elementwise({
  name: "div",
  value: ([a, b]) => a / b,
  jvp: ([, b], [da, db], _, y) => scale(subtractTangents(da, db && scale(db, y)) as Tensor, reciprocal(b)),
  transpose: (cotangent, [, b]) => [b && scale(cotangent, reciprocal(b)), null],
  simplify: ([a, b]) => (literalValue(b) === 1 ? a : undefined),
});

export const negPrimitive: Primitive<null> = elementwise({
  name: "neg",
  value: ([x]) => -x,
  jvp: "linear",
  transpose: (cotangent) => [neg(cotangent)],
  simplify: ([x]) => inputOf(x, negPrimitive),
});

export const absPrimitive: Primitive<null> = elementwise({
  name: "abs",
  value: ([x]) => Math.abs(x),
  derivative: (x) => apply(signPrimitive, [x], null),
});

export const signPrimitive: Primitive<null> = elementwise({ name: "sign", value: ([x]) => Math.sign(x) });

export const squarePrimitive: Primitive<null> = elementwise({
  name: "square",
  value: ([x], dtype) => multiplyNumbers(x, x, dtype),
  derivative: (x) => times(2, x),
});

export const sqrtPrimitive: Primitive<null> = elementwise({
  name: "sqrt",
  value: ([x]) => Math.sqrt(x),
  derivative: (_, y) => div(literal(0.5, y.dtype), y),
});

export const rsqrtPrimitive: Primitive<null> = elementwise({
  name: "rsqrt",
  value: ([x]) => 1 / Math.sqrt(x),
  derivative: (_, y) => mul(times(-0.5, y), y.square()),
});

export const floorPrimitive: Primitive<null> = elementwise({ name: "floor", value: ([x]) => Math.floor(x) });

export const floorDividePrimitive: Primitive<null> = elementwise({
  name: "floorDivide",
  value([a, b], dtype) {
    if (dtype === "float32") return Math.floor(Math.fround(a / b));
    return b === 0 && !isFloat(dtype) ? 0 : roundTo(dtype, Math.floor(a / b));
  },
});

/** 1 where a > b and 0 where a < b. At a tie each gets half. */
function shareOfLarger(a: Tensor, b: Tensor): Tensor {
  return select(eq(a, b), literal(0.5, a.dtype), convert(lt(b, a), a.dtype));
}

export const maximumPrimitive: Primitive<null> = elementwise({
  name: "maximum",
  value: ([a, b]) => Math.max(a, b),
  jvp: ([a, b], [da, db]) =>
    addTangents(da && scale(da, shareOfLarger(a, b)), db && scale(db, shareOfLarger(b, a))),
});

export const minimumPrimitive: Primitive<null> = elementwise({
  name: "minimum",
  value: ([a, b]) => Math.min(a, b),
  jvp: ([a, b], [da, db]) =>
    addTangents(da && scale(da, shareOfLarger(b, a)), db && scale(db, shareOfLarger(a, b))),
});

/** a − b, but 0 where they are equal, even at infinity. It keeps logsumexp and softmax right there. */
export const excessPrimitive: Primitive<null> = {
  ...elementwise({
    name: "excess",
    value: ([a, b]) => (a === b ? 0 : a - b),
    jvp: (_, [da, db]) => subtractTangents(da, db),
  }),
  simplify: undefined,
  decompose: ([a, b]) => [select(eq(a, b), literal(0, a.dtype), sub(a, b))],
};

export const add = (a: Tensor, b: Tensor): Tensor => apply(addPrimitive, [a, b], null);
export const sub = (a: Tensor, b: Tensor): Tensor => apply(subPrimitive, [a, b], null);
export const mul = (a: Tensor, b: Tensor): Tensor => apply(mulPrimitive, [a, b], null);
export const div = (a: Tensor, b: Tensor): Tensor => apply(divPrimitive, [a, b], null);
export const neg = (x: Tensor): Tensor => apply(negPrimitive, [x], null);

/** A product that is 0 if either factor is 0, even against ∞ or NaN. Derivative rules multiply with it. */
export const scale = (a: Tensor, b: Tensor): Tensor => apply(scalePrimitive, [a, b], null);

export const times = (factor: number, x: Tensor): Tensor => mul(x, literal(factor, x.dtype));
export const plus = (term: number, x: Tensor): Tensor => add(x, literal(term, x.dtype));
export const reciprocal = (x: Tensor): Tensor => div(literal(1, x.dtype), x);
