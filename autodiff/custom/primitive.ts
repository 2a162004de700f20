import { applyAll } from "../../core/apply.ts";
import { type Graph, replay } from "../../core/graph.ts";
import type { Primitive, Tangent } from "../../core/primitive.ts";
import type { Tensor } from "../../core/tensor.ts";
import { trace } from "../../core/trace.ts";
import { cut, isPresent, pick, unpick } from "../leaves.ts";
import { transposeGraph } from "../transpose.ts";
import { vmapLeaves } from "../vmap.ts";

export interface CustomParams {
  /** The function itself. */
  body: Graph;
  /** Called only when a derivative is taken, since a rule may call the function that it belongs to. */
  derivative(inputs: Tensor[], tangents: Tangent[]): Tangent[];
}

/** A function with a derivative rule of the user's. */
export const customPrimitive: Primitive<CustomParams> = {
  name: "custom",
  infer: (_, { body }) => [...body.outputs],
  decompose: (inputs, { body }) => replay(body, inputs),
  jvp: (inputs, tangents, { derivative }) => derivative(inputs, tangents),
  // A rule may apply the function to its tangents, as that of a linear map does.
  transpose: (cotangents, inputs, { body }) => transposeGraph(body, inputs, cotangents),
  batch(inputs, batched, { body, derivative }, size) {
    const mapBody = (xs: Tensor[]): Tensor[] =>
      vmapLeaves((example) => replay(body, example), xs, batched, size);
    const mapDerivative = (xs: Tensor[], tangents: Tangent[]): Tangent[] => {
      const varies = tangents.map(isPresent);
      const onExample = (example: Tensor[]): Tangent[] => {
        const [primals, changes] = cut(example, xs.length);
        return derivative(primals, unpick(changes, varies));
      };
      return vmapLeaves(
        onExample,
        [...xs, ...tangents.filter(isPresent)],
        [...batched, ...pick(batched, varies)],
        size,
      );
    };
    const { graph, captured } = trace("vmap", inputs, mapBody, { hoist: false });
    return applyAll(customPrimitive, [...inputs, ...captured], { body: graph, derivative: mapDerivative });
  },
};
