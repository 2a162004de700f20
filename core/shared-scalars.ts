// A user's numbers, and what is computed from them alone, reach a traced graph as inputs. Within a transformation
// equal ones are one tensor, so that the compiler can see that a function which is called twice does the same work.
import type { Tensor } from "./tensor.ts";

const scalars = new Map<string, Tensor>();
const numbering = new Map<Tensor, number>();

function shared(key: string, create: () => Tensor): Tensor {
  const scalar = scalars.get(key) ?? create();
  scalars.set(key, scalar);
  return scalar;
}

/** `kind` tells apart the ways in which a number can become a tensor. */
export const sharedNumber = (value: number, kind: string, create: () => Tensor): Tensor =>
  shared(kind + (Object.is(value, -0) ? "-0" : value), create);

export function sharedResult(operation: string, operands: readonly Tensor[], create: () => Tensor): Tensor {
  let key = operation;
  for (const operand of operands) {
    if (!numbering.has(operand)) numbering.set(operand, numbering.size);
    key += ` ${numbering.get(operand)}`;
  }
  return shared(key, create);
}

export function forgetScalars(): void {
  scalars.clear();
  numbering.clear();
}
