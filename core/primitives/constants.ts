import { apply, primitive } from "../apply.ts";
import { type DType, roundTo } from "../dtype.ts";
import type { Spec } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { broadcast } from "./views.ts";

interface LiteralParams {
  value: number;
  dtype: DType;
}

export const literalPrimitive = primitive<LiteralParams>({
  name: "literal",
  infer: (_, { dtype }) => ({ shape: [], dtype }),
});

export const iotaPrimitive = primitive<number>({
  name: "iota",
  infer: (_, length) => ({ shape: [length], dtype: "int32" }),
});

/** A number that is compiled into the program. A number that may change between runs must not be one. */
export function literal(value: number, dtype: DType): Tensor {
  return apply(literalPrimitive, [], { value: roundTo(dtype, value), dtype });
}

/** The int32 vector 0, 1, …, length − 1. */
export function iota(length: number): Tensor {
  return apply(iotaPrimitive, [], length);
}

/** A literal in every element. It takes no memory. */
export function constant({ shape, dtype }: Spec, value: number): Tensor {
  return broadcast(literal(value, dtype), shape);
}

/** The number that `x` stands for, if it is a literal. */
export function literalValue({ source }: Tensor): number | undefined {
  return source?.primitive === literalPrimitive ? (source.params as LiteralParams).value : undefined;
}
