import { applyAll } from "../../core/apply.ts";
import { type Graph, replay } from "../../core/graph.ts";
import type { Primitive } from "../../core/primitive.ts";
import { repeated, type Spec } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { trace } from "../../core/trace.ts";
import { jvpGraph } from "../jvp.ts";
import { cut, zerosOf } from "../leaves.ts";
import { transposeGraph } from "../transpose.ts";
import { vmapLeaves, withBatchAxis } from "../vmap.ts";

/** `backward` maps cotangents and residuals to cotangents. The operands are tangents, then those residuals. */
export interface AdjointParams {
  backward: Graph;
  outputs: number;
}

/**
 * The linear map whose transpose is a given function: the tangent of a customVjp. Reverse mode just calls
 * that function, linear or not. Forward mode has to transpose it.
 */
export const adjointPrimitive: Primitive<AdjointParams> = {
  name: "customAdjoint",
  infer: (_, { backward, outputs }) => backward.inputs.slice(0, outputs),
  decompose: forward,
  jvp: (inputs, tangents, params) => jvpGraph(forwardGraph(inputs, params), inputs, tangents)[1],
  transpose(cotangents, inputs, { backward }) {
    const residuals = inputs.slice(backward.outputs.length) as Tensor[];
    return replay(backward, [...cotangents.map((x, k) => x ?? zerosOf(backward.inputs[k])), ...residuals]);
  },
  batch(inputs, batched, { backward, outputs }, size) {
    const [tangents, residuals] = cut(inputs, backward.outputs.length);
    const flags = [...repeated(outputs, true), ...batched.slice(tangents.length)];
    return applyAdjoint(
      (cotangents) =>
        vmapLeaves((example) => replay(backward, example), [...cotangents, ...residuals], flags, size),
      tangents.map((value, k) => withBatchAxis({ value, isBatched: batched[k] }, size)),
      backward.inputs.slice(0, outputs).map(({ shape, dtype }) => ({ shape: [size, ...shape], dtype })),
    );
  },
};

function forward(inputs: Tensor[], { backward, outputs }: AdjointParams): Tensor[] {
  const [tangents, residuals] = cut(inputs, backward.outputs.length);
  const results = transposeGraph(backward, [...repeated(outputs, null), ...residuals], tangents);
  return results.slice(0, outputs).map((x, k) => x ?? zerosOf(backward.inputs[k]));
}

const forwardGraph = (specs: readonly Spec[], params: AdjointParams): Graph =>
  trace("customVjp", specs, (inputs) => forward(inputs, params), { hoist: false }).graph;

/** The image of `tangents`, with the given specs, under the map whose transpose is `backward`. */
export function applyAdjoint(
  backward: (cotangents: Tensor[]) => Tensor[],
  tangents: Tensor[],
  specs: readonly Spec[],
): Tensor[] {
  const { graph, captured } = trace("customVjp", specs, backward);
  return applyAll(adjointPrimitive, [...tangents, ...captured], { backward: graph, outputs: specs.length });
}
