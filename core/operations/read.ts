import { leakError } from "../apply.ts";
import { readStorage, type Storage } from "../backend.ts";
import type { HostArray } from "../dtype.ts";
import { describe, SteinflowError } from "../errors.ts";
import { evaluate } from "../evaluate.ts";
import { type Shape, sizeOf } from "../shape.ts";
import type { Tensor } from "../tensor.ts";

/** A number, or arrays of numbers nested to any depth. */
export type NestedArray = number | NestedArray[];

/** The elements of `x`, not copied. Misuse throws at once: a traced function cannot await a rejection. */
export function read(operation: string, x: Tensor): Promise<HostArray> {
  if (!x.scope) return compute(x);
  if (!x.scope.isOpen) throw leakError(operation, x);
  const message = `${describe(x)} has no value inside ${x.scope.name}, which runs the function on placeholders. Use where or cond to branch on it, or return it and read it outside.`;
  throw new SteinflowError("tracing", operation, message);
}

async function compute(x: Tensor): Promise<HostArray> {
  evaluate([x]);
  return readStorage(x.storage as Storage);
}

export function item(x: Tensor): Promise<number> {
  if (x.size === 1) return read("item", x).then((data) => data[0]);
  const message = `expected one element, but got ${describe(x)}. Use array() or data(), or reduce it first.`;
  throw new SteinflowError("shape", "item", message);
}

export function nest(data: HostArray, shape: Shape, offset = 0): NestedArray {
  if (shape.length === 0) return data[offset];
  if (shape.length === 1) return Array.from(data.subarray(offset, offset + shape[0]));
  const rest = shape.slice(1);
  return Array.from({ length: shape[0] }, (_, k) => nest(data, rest, offset + k * sizeOf(rest)));
}
