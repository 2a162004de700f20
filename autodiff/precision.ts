// A float32 tensor made from plain numbers remembers them unrounded, but a placeholder cannot. So where a
// traced function widens an input to float64, the widening is redone on the real tensor.
import { applyAll } from "../core/apply.ts";
import { type Equation, type Graph, interpret } from "../core/graph.ts";
import type { Tangent } from "../core/primitive.ts";
import type { Tensor } from "../core/tensor.ts";

export const widens = ({ primitive, params, inputs }: Equation): boolean =>
  primitive.name === "convert" && params === "float64" && inputs[0].dtype === "float32";

/** Applies an equation to tensors, using their unrounded numbers if it widens them. */
export const applyEquation = (equation: Equation, inputs: Tensor[]): Tensor[] =>
  widens(equation) ? [inputs[0].astype("float64")] : applyAll(equation.primitive, inputs, equation.params);

/** Which inputs are widened to float64, as they are or after being rearranged. */
export function widenedInputs(graph: Graph): boolean[] {
  const widened = new Set<number>();
  for (const equation of graph.equations.toReversed()) {
    if (widens(equation) || (equation.primitive.rearranges && widened.has(equation.outputs[0].id))) {
      for (const { id, dtype } of equation.inputs) if (dtype === "float32") widened.add(id);
    }
  }
  return graph.inputs.map(({ id }) => widened.has(id));
}

/** Calls a graph whose inputs may have float64 `originals`, which replace their widened values. */
export function replayWidened(
  graph: Graph,
  inputs: readonly Tensor[],
  originals: readonly Tangent[],
): Tensor[] {
  const pairs = inputs.map((value, k) => ({ value, original: originals[k] ?? null }));
  const results = interpret(graph, pairs, (equation, operands) => {
    if (widens(equation) && operands[0].original) return [{ value: operands[0].original, original: null }];
    let original: Tangent = null;
    if (equation.primitive.rearranges && operands.some((operand) => operand.original)) {
      const wide = operands.map(
        (x) => x.original ?? (x.value.dtype === "float32" ? x.value.astype("float64") : x.value),
      );
      [original] = applyEquation(equation, wide);
    }
    const values = operands.map(({ value }) => value);
    return applyEquation(equation, values).map((value) => ({ value, original }));
  });
  return results.map(({ value }) => value);
}
