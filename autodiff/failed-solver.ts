// A graph cannot throw, so a solver that fails gives NaN. Afterwards, this finds the solver.
import { applyAll } from "../core/apply.ts";
import { requireFunction } from "../core/errors.ts";
import { bodiesOf, type Equation, interpret } from "../core/graph.ts";
import type { Primitive } from "../core/primitive.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { leaves } from "../core/tree.ts";

/** The solvers that an equation is, or that its loop, branch or pairwise body holds. */
function solversIn(equation: Equation): Primitive[] {
  const { primitive } = equation;
  if (primitive.failure) return [primitive];
  return bodiesOf(equation).flatMap(({ equations }) => equations.flatMap(solversIn));
}

async function areFinite(values: readonly Tensor[]): Promise<boolean> {
  for (const value of values) if (!(await value.data()).every(Number.isFinite)) return false;
  return true;
}

/**
 * Says which solver (`linalg.cholesky`, `solve`, `sqrtm`, `cg` or `findRoot`) turned finite numbers into NaN or ∞
 * in `compute`, and what to try. Gives `undefined` if none did. `run` and `train` add this to their errors.
 */
export async function failedSolver(compute: () => unknown): Promise<string | undefined> {
  requireFunction("failedSolver", compute);
  const { graph, captured } = trace("failedSolver", [], () => leaves(compute()), { hoist: false });
  const suspects: { equation: Equation; inputs: Tensor[]; outputs: Tensor[] }[] = [];
  interpret(graph, captured, (equation, inputs) => {
    const outputs = applyAll(equation.primitive, inputs, equation.params);
    if (solversIn(equation).length > 0) suspects.push({ equation, inputs, outputs });
    return outputs;
  });
  for (const { equation, inputs, outputs } of suspects) {
    // A body may hold NaN or ∞ as a plain number, which arrives as an operand.
    const operands = inputs.filter((x, k) => x.shape.length > 0 || equation.inputs[k].source);
    if (!(await areFinite(operands)) || (await areFinite(outputs))) continue;
    const [solver] = solversIn(equation);
    return solver === equation.primitive
      ? solver.failure
      : `It began inside a ${equation.primitive.name}, where perhaps ${solver.failure}`;
  }
}
