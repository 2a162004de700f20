import { applyAll } from "../core/apply.ts";
import { requireFunction } from "../core/errors.ts";
import { type Graph, interpret, replay } from "../core/graph.ts";
import type { Primitive } from "../core/primitive.ts";
import { cachedProgram } from "../core/program-cache.ts";
import type { Tensor } from "../core/tensor.ts";
import { isTransforming, transforming } from "../core/trace.ts";
import { type Flattened, flatten } from "../core/tree.ts";
import { type Arguments, requireResult, traceTree } from "./leaves.ts";
import { applyEquation, widenedInputs } from "./precision.ts";

/** How many signatures one jitted function remembers. */
const MAX_TRACES = 64;

/** A program of its own. It needs no derivative or batching rules, since jit steps aside under a trace. */
export const callPrimitive: Primitive<Graph> = {
  name: "call",
  infer: (_, graph) => [...graph.outputs],
  decompose: (inputs, graph) => replay(graph, inputs),
};

interface Traced {
  graph: Graph;
  captured: Tensor[];
  widened: boolean[];
  rebuild: Flattened<unknown>["rebuild"];
}

/**
 * Runs `f` once for each structure, shape and dtype of its arguments, and reuses what it recorded. Numbers
 * among the arguments arrive as tensors. What `f` closes over is taken as it was at the first call.
 */
export function jit<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
): (...args: Arguments<Args>) => Result {
  requireFunction("jit", f);
  const traces = new Map<string, Traced>();
  return (...args) => {
    const { leaves, structure, rebuild } = flatten<unknown>(args);
    const call = (inputs: Tensor[]): Result => f(...(rebuild(inputs) as Args));
    // Under a trace `f` may close over placeholders, which a remembered graph would miss.
    if (isTransforming()) {
      const output = flatten(
        requireResult(
          "jit",
          transforming("jit", () => call(leaves)),
        ),
      );
      return output.rebuild(output.leaves) as Result;
    }

    let signature = structure;
    for (const { dtype, shape } of leaves) signature += `;${dtype}[${shape}]`;
    let traced = traces.get(signature);
    if (!traced) {
      const { graph, captured, output } = traceTree<unknown>("jit", leaves, call);
      traced = {
        graph: cachedProgram(graph).graph,
        captured,
        widened: widenedInputs(graph),
        rebuild: output.rebuild,
      };
      if (traces.size === MAX_TRACES) traces.delete(traces.keys().next().value as string);
      traces.set(signature, traced);
    }

    const { graph, captured, widened } = traced;
    const inputs = leaves.concat(captured);
    const isInlined = inputs.length === 0 || leaves.some((leaf, k) => widened[k] && leaf.unrounded);
    return traced.rebuild(
      isInlined ? interpret(graph, inputs, applyEquation) : applyAll(callPrimitive, inputs, graph),
    ) as Result;
  };
}
