// A graph cannot throw, so a solver that fails gives NaN. Afterwards, this finds the solver.
import { applyAll } from "../core/apply.ts";
import { requireFunction } from "../core/errors.ts";
import { bodiesOf, type Equation, interpret } from "../core/graph.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { leaves } from "../core/tree.ts";

/** By the name of the primitive. */
const failures: Record<string, string> = {
  cholesky:
    "linalg.cholesky got a matrix that is not positive definite. Add a small multiple of the identity, or constrain the parameters that it is built from.",
  solve: "linalg.solve, solveTriangular or the derivative of logdet got a singular matrix. Regularise it.",
  "linalg.sqrtm":
    "linalg.sqrtm got a matrix with a negative eigenvalue. Add a small multiple of the identity.",
  "symmetric linear solve":
    "linalg.cg did not converge, or its operator is not positive definite. Regularise it, or raise maxIterations.",
  findRoot: "findRoot got a function with one sign at both ends. Widen the bracket.",
};

/** The solvers that an equation is, or that its loop, branch or pairwise body holds. */
function solversIn(equation: Equation): string[] {
  const { primitive } = equation;
  if (Object.hasOwn(failures, primitive.name)) return [primitive.name];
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
    const { name } = equation.primitive;
    return solver === name
      ? failures[solver]
      : `It began inside a ${name}, where perhaps ${failures[solver]}`;
  }
}
