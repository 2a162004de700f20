import { promoteTypes } from "../core/dtype.ts";
import { describe, SteinflowError } from "../core/errors.ts";
import type { Extraction } from "../core/graph.ts";
import { type Spec, sameShape } from "../core/shape.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { type Flattened, leavesLike } from "../core/tree.ts";
import { cut } from "./leaves.ts";

/**
 * Traces the body of a loop, which returns the next carry and further results. If it widens a carry's dtype,
 * the loop starts from that dtype instead and is traced again.
 */
export function traceLoop(
  operation: string,
  start: Flattened<unknown>,
  sliceSpecs: readonly Spec[],
  step: (carry: unknown, slices: Tensor[]) => [next: unknown, others: Tensor[]],
): Extraction & { init: Tensor[] } {
  let init = start.leaves;
  for (;;) {
    const traced = trace(operation, [...init, ...sliceSpecs], (inputs) => {
      const [carry, slices] = cut(inputs, init.length);
      const [next, others] = step(start.rebuild(carry), slices);
      const leaves = leavesLike(operation, "the next carry", next, start).map((x, k) => {
        if (sameShape(x.shape, carry[k].shape)) return x.astype(promoteTypes(x.dtype, carry[k].dtype));
        const message = `the carry must keep its shapes, but leaf ${k} of ${start.structure} enters as ${describe(carry[k])} and leaves as ${describe(x)}. Start it with the shape that it will have.`;
        throw new SteinflowError("shape", operation, message);
      });
      return [...leaves, ...others];
    });
    const { outputs } = traced.graph;
    if (init.every((x, k) => x.dtype === outputs[k].dtype)) return { ...traced, init };
    init = start.leaves.map((x, k) => x.astype(outputs[k].dtype));
  }
}
