import { SteinflowError } from "../core/errors.ts";
import type { Equation, Graph, Variable } from "../core/graph.ts";
import { inheriting } from "../core/origin.ts";
import type { Tangent } from "../core/primitive.ts";
import { sumTo } from "../core/primitives/index.ts";
import type { Tensor } from "../core/tensor.ts";
import { transforming } from "../core/trace.ts";
import { applyEquation } from "./precision.ts";

/**
 * Runs a graph backwards. It must be linear in the inputs given as `null`; the result holds their cotangents.
 * The part of the graph that does not depend on them is replayed first.
 */
export function transposeGraph(
  graph: Graph,
  inputs: readonly Tangent[],
  cotangents: readonly Tangent[],
): Tangent[] {
  return transforming("vjp", () => {
    const known = new Map<Variable, Tensor>();
    graph.inputs.forEach((variable, k) => {
      if (inputs[k]) known.set(variable, inputs[k]);
    });
    const operandsOf = (equation: Equation): Tangent[] =>
      equation.inputs.map((input) => known.get(input) ?? null);

    const linear: Equation[] = [];
    for (const equation of graph.equations) {
      const operands = operandsOf(equation);
      if (operands.includes(null)) {
        linear.push(equation);
        continue;
      }
      const results = inheriting(equation.origin, () => applyEquation(equation, operands as Tensor[]));
      for (const [k, x] of results.entries()) known.set(equation.outputs[k], x);
    }

    const sums = new Map<Variable, Tensor>();
    const sumOf = (variable: Variable): Tangent => sums.get(variable) ?? null;
    const accumulate = (variables: readonly Variable[], terms: readonly Tangent[]): void => {
      variables.forEach((variable, k) => {
        if (!terms[k] || known.has(variable)) return;
        const term = sumTo(terms[k], variable.shape);
        sums.set(variable, sums.get(variable)?.add(term) ?? term);
      });
    };
    accumulate(graph.outputs, cotangents);
    for (const equation of linear.reverse()) {
      const incoming = equation.outputs.map(sumOf);
      if (!incoming.some(Boolean)) continue;
      inheriting(equation.origin, () =>
        accumulate(equation.inputs, pullBack(equation, operandsOf(equation), incoming)),
      );
    }
    return graph.inputs.map(sumOf);
  });
}

function pullBack(
  { primitive, params, inputs }: Equation,
  operands: Tangent[],
  cotangents: Tangent[],
): Tangent[] {
  const { name } = primitive;
  const isProduct = name === "mul" || name === "scale" || name === "contract";
  const isNonlinear = (isProduct && !operands.some(Boolean)) || (name === "div" && !operands[1]);
  if (primitive.transpose && !isNonlinear) return primitive.transpose(cotangents, operands, params, inputs);
  const message =
    `a custom derivative rule applies ${name} to a tangent in a way that is not linear, so it cannot be run in the other direction. ` +
    "Make the rule linear, or use customJvp for forward mode and customVjp for reverse mode.";
  throw new SteinflowError("tracing", "transpose", message);
}
