import { apply } from "../apply.ts";
import { type DType, isFloat, roundTo } from "../dtype.ts";
import type { Primitive } from "../primitive.ts";
import type { Tensor } from "../tensor.ts";
import { literal } from "./constants.ts";
import { elementwise } from "./elementwise.ts";

function comparison(name: string, holds: (a: number, b: number) => boolean): Primitive<null> {
  return elementwise({ name, dtype: () => "bool", value: ([a, b]) => Number(holds(a, b)) });
}

export const eqPrimitive = comparison("eq", (a, b) => a === b);
export const ltPrimitive = comparison("lt", (a, b) => a < b);
export const lePrimitive = comparison("le", (a, b) => a <= b);

export const selectPrimitive: Primitive<null> = elementwise({
  name: "select",
  rearranges: true,
  value: ([condition, a, b]) => (condition ? a : b),
  jvp: ([condition, { dtype }], [, da, db]) =>
    select(condition, da ?? literal(0, dtype), db ?? literal(0, dtype)),
  transpose(cotangent, [condition, a, b]) {
    const zero = literal(0, cotangent.dtype);
    return [
      null,
      a ? null : select(condition as Tensor, cotangent, zero),
      b ? null : select(condition as Tensor, zero, cotangent),
    ];
  },
});

export const convertPrimitive: Primitive<DType> = elementwise<DType>({
  name: "convert",
  dtype: (dtype) => dtype,
  // Between the two integer types the bits are kept.
  value: ([x], from, to) => (isFloat(from) || to === "bool" ? roundTo(to, x) : x),
  jvp: (_, [dx], dtype) => (dx && isFloat(dtype) ? convert(dx, dtype) : null),
  transpose: (cotangent, _, __, [x]) => [convert(cotangent, x.dtype)],
  simplify: ([x], dtype) => (x.dtype === dtype ? x : undefined),
});

export const stopGradientPrimitive: Primitive<null> = elementwise({
  name: "stopGradient",
  value: ([x]) => x,
});

export const andPrimitive: Primitive<null> = elementwise({ name: "and", value: ([a, b]) => a & b });
export const orPrimitive: Primitive<null> = elementwise({ name: "or", value: ([a, b]) => a | b });
export const xorPrimitive: Primitive<null> = elementwise({ name: "xor", value: ([a, b]) => a ^ b });
export const shlPrimitive = elementwise<number>({ name: "shl", value: ([x], _, places) => x << places });
export const shrPrimitive = elementwise<number>({ name: "shr", value: ([x], _, places) => x >>> places });

export const threefryPrimitive = elementwise<0 | 1>({ name: "threefry" });

export const eq = (a: Tensor, b: Tensor): Tensor => apply(eqPrimitive, [a, b], null);
export const lt = (a: Tensor, b: Tensor): Tensor => apply(ltPrimitive, [a, b], null);

export const select = (condition: Tensor, a: Tensor, b: Tensor): Tensor =>
  apply(selectPrimitive, [condition, a, b], null);

export const convert = (x: Tensor, dtype: DType): Tensor =>
  x.dtype === dtype ? x : apply(convertPrimitive, [x], dtype);
