import { describe } from "./errors.ts";
import { bodiesOf, type Equation, type Graph, isGraph, type Variable } from "./graph.ts";

const nameOf = ({ id }: Variable): string => `v${id}`;

const declare = (variable: Variable): string => `${nameOf(variable)}: ${describe(variable)}`;

/** The parameters that are plain data. Bodies are printed below their equation. */
function settingsOf({ params }: Equation): string {
  const text = JSON.stringify(params, (_, value) => (isGraph(value) ? undefined : value));
  return text === undefined || text === "null" ? "" : ` ${text.replaceAll('"', "")}`;
}

function linesOf({ inputs, equations, outputs }: Graph): string[] {
  const steps = equations.flatMap((equation) => [
    `${equation.outputs.map(declare).join(", ")} = ${equation.primitive.name}(${equation.inputs.map(nameOf).join(", ")})${settingsOf(equation)}`,
    ...bodiesOf(equation).flatMap((body) => linesOf(body).map((line) => `  ${line}`)),
  ]);
  return [`inputs ${inputs.map(declare).join(", ")}`, ...steps, `outputs ${outputs.map(nameOf).join(", ")}`];
}

/** A graph with one equation on each line. Each body of a loop, a branch or a pairwise sum has its own names. */
export const printGraph = (graph: Graph): string => linesOf(graph).join("\n");
