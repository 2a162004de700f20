import { type Buffer, expressionsBehind, type Index } from "../../compiler/expression.ts";
import { type Kernel, rootsOf } from "../../compiler/plan.ts";
import type { Access } from "../phase.ts";

/** What a kernel reads and writes. `loops` are its first loops, if thread t runs just their t-th iteration. */
export function accessesOf(
  { stores }: Kernel,
  loops?: readonly number[],
): { reads: Access[]; writes: Access[] } {
  const access = (buffer: Buffer, { offset, strides, dynamic }: Index): Access => {
    if (!loops || dynamic || strides.some((stride, loop) => stride && loop >= loops.length))
      return { buffer };
    return { buffer, pattern: `${loops};${loops.map((_, loop) => strides[loop] ?? 0)};${offset}` };
  };
  return {
    reads: expressionsBehind(rootsOf(stores)).flatMap(({ buffer, index }) =>
      buffer && index ? [access(buffer, index)] : [],
    ),
    writes: stores.map(({ buffer, index }) => access(buffer, index)),
  };
}

export const lengthOf = ({ stores }: Kernel): number =>
  expressionsBehind(rootsOf(stores)).length + stores.length;
