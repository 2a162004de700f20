import { type Backend, isOnHost } from "../../core/backend.ts";
import { arrayTypes } from "../../core/dtype.ts";
import { SteinflowError } from "../../core/errors.ts";
import { type Equation, interpret } from "../../core/graph.ts";
import { runControl } from "./control.ts";
import { elementwiseRule } from "./elementwise.ts";
import { layoutRules } from "./layout.ts";
import { linalgRules } from "./linalg/rules.ts";
import { orderRules } from "./order.ts";
import { reductionRules } from "./reductions.ts";
import type { Dense, Interpreter } from "./rule.ts";

const rules = { ...layoutRules, ...reductionRules, ...orderRules, ...linalgRules };

function runEquation(equation: Equation, operands: readonly Dense[]): ArrayLike<number>[] {
  const { primitive, params, outputs } = equation;
  const rule = primitive.kind === "elementwise" ? elementwiseRule(primitive) : rules[primitive.name];
  return rule ? rule(operands, params, outputs, runGraph) : runControl(equation, operands, runGraph);
}

/** Runs a graph one equation at a time, by each primitive's plain loops. Storing a result rounds it. */
export const runGraph: Interpreter = (graph, inputs) =>
  interpret<Dense>(graph, inputs, (equation, operands) =>
    runEquation(equation, operands).map((values, k) => {
      const { shape, dtype } = equation.outputs[k];
      const data = new arrayTypes[dtype](values.length);
      data.set(values);
      return { shape, dtype, data };
    }),
  );

/** The specification that the other back ends are tested against. It is slow. */
export const referenceBackend: Backend = {
  execute(graph, storages) {
    const inputs = storages.map((data, k): Dense => {
      if (isOnHost(data)) return { shape: graph.inputs[k].shape, dtype: graph.inputs[k].dtype, data };
      const message = "an input lives on a device. Read it, and make a new tensor from its data.";
      throw new SteinflowError("backend", "reference", message);
    });
    return runGraph(graph, inputs).map(({ data }) => data);
  },
};
