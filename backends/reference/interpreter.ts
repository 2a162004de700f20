import { type Backend, isOnHost } from "../../core/backend.ts";
import { arrayTypes } from "../../core/dtype.ts";
import { SteinflowError } from "../../core/errors.ts";
import { interpret } from "../../core/graph.ts";
import type { Dense, Interpreter } from "../../core/primitive.ts";

/** Runs a graph one equation at a time, by each primitive's plain loops. Storing a result rounds it. */
export const runGraph: Interpreter = (graph, inputs) =>
  interpret<Dense>(graph, inputs, ({ primitive, params, outputs }, operands) =>
    primitive.reference(operands, params, outputs, runGraph).map((values, k) => {
      const { shape, dtype } = outputs[k];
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
