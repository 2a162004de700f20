import { apply } from "../apply.ts";
import { scalar } from "../creation.ts";
import { type DType, isFloat, promoteTypes, roundTo } from "../dtype.ts";
import { describe, SteinflowError } from "../errors.ts";
import type { Primitive } from "../primitive.ts";
import { convert } from "../primitives/logic.ts";
import { Tensor } from "../tensor.ts";

/** A tensor, or a number that takes the dtype of the tensors beside it at full precision. */
export type Operand = Tensor | number;

export function requireTensor(operation: string, x: unknown): Tensor {
  if (x instanceof Tensor) return x;
  const advice = x instanceof Promise ? "Await it first." : "Make one with tensor(values).";
  throw new SteinflowError("argument", operation, `expected a tensor, but got ${describe(x)}. ${advice}`);
}

/** The lowest dtype, from `least` up, that holds all operands. A number that fits no integer asks for a float. */
export function commonType(operation: string, operands: readonly Operand[], least: DType = "bool"): DType {
  let dtype = least;
  for (const x of operands) {
    const own = typeof x === "number" ? "int32" : requireTensor(operation, x).dtype;
    if (own !== dtype) dtype = promoteTypes(dtype, own);
  }
  if (isFloat(dtype)) return dtype;
  return operands.some((x) => typeof x === "number" && roundTo(dtype, x) !== x) ? "float32" : dtype;
}

export function cast(x: Operand, dtype: DType): Tensor {
  if (typeof x === "number") return scalar(x, dtype);
  return dtype === "float64" && x.unrounded ? x.unrounded.get() : convert(x, dtype);
}

/** The operands as tensors of their common dtype. */
export function promote(operation: string, operands: readonly Operand[], least?: DType): Tensor[] {
  const dtype = commonType(operation, operands, least);
  return operands.map((x) => cast(x, dtype));
}

export function atLeast(least: DType, x: Tensor): Tensor {
  return x.dtype === least ? x : convert(x, promoteTypes(x.dtype, least));
}

/** Applies an elementwise primitive in the common dtype of its operands, or in `least` if that is higher. */
export function promoted(primitive: Primitive<null>, least: DType, ...operands: Operand[]): Tensor {
  return apply(primitive, promote(primitive.name, operands, least), null);
}
