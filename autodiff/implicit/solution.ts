// A value that an iteration finds and an equation defines. Derivatives come from the equation, by the implicit
// function theorem, so they hold at every order and the iteration is never differentiated.
import { apply } from "../../core/apply.ts";
import { type Graph, replay } from "../../core/graph.ts";
import type { Primitive, Tangent } from "../../core/primitive.ts";
import type { Tensor } from "../../core/tensor.ts";
import { trace } from "../../core/trace.ts";
import { jvp } from "../jvp.ts";
import { vmap } from "../vmap.ts";

/** The operands are a tensor shaped like the solution, what `equation` captured, and what `solver` captured. */
export interface SolutionParams {
  /** A function of the unknown. */
  equation: Graph;
  /** From the first operand to the solution. */
  solver: Graph;
}

type Mapping = (x: Tensor) => Tensor;

/** Applies a solution primitive. Both functions may close over tensors. */
export function applySolution(
  self: Primitive<SolutionParams>,
  first: Tensor,
  equation: Mapping,
  solver: Mapping,
): Tensor {
  const [left, right] = [equation, solver].map((f) => trace(self.name, [first], ([x]) => [f(x)]));
  return apply(self, [first, ...left.captured, ...right.captured], {
    equation: left.graph,
    solver: right.graph,
  });
}

const ofEquation = <T>(operands: readonly T[], { equation }: SolutionParams): T[] =>
  operands.slice(0, equation.inputs.length);

const ofSolver = <T>(operands: readonly T[], { equation }: SolutionParams): T[] => [
  operands[0],
  ...operands.slice(equation.inputs.length),
];

/** How the equation's value at `x` changes, given tangents for `x` and for what it captured. */
export function changeOfEquation(
  params: SolutionParams,
  operands: Tensor[],
  tangents: Tangent[],
  x: Tensor,
  dx: Tangent,
): Tangent {
  const values = ofEquation(operands, params).with(0, x);
  const changes = ofEquation(tangents, params).with(0, dx);
  const moving = [...changes.keys()].filter((k) => changes[k]);
  if (moving.length === 0) return null;
  const equation = (...moved: Tensor[]): Tensor =>
    replay(
      params.equation,
      values.map((value, k) => moved[moving.indexOf(k)] ?? value),
    )[0];
  return jvp(
    equation,
    moving.map((k) => values[k]),
    moving.map((k) => changes[k] as Tensor),
  )[1];
}

/** A primitive whose value is the solver's, and whose derivative rules are given. */
export function solutionPrimitive(
  rules: Pick<Primitive<SolutionParams>, "name" | "failure" | "jvp" | "transpose">,
): Primitive<SolutionParams> {
  const self: Primitive<SolutionParams> = {
    ...rules,
    infer: ([{ shape, dtype }]) => [{ shape, dtype }],
    decompose: (inputs, params) => replay(params.solver, ofSolver(inputs, params)),
    batch(inputs, batched, params, size) {
      const axes = batched.map((isBatched, k) => (isBatched || k === 0 ? 0 : null));
      const mapped = (graph: Graph, select: typeof ofSolver): Mapping => {
        const f = vmap((...operands: Tensor[]) => replay(graph, operands)[0], select(axes, params));
        return (x) => f(...select(inputs, params).with(0, x));
      };
      const first = batched[0] ? inputs[0] : inputs[0].broadcastTo([size, ...inputs[0].shape]);
      return [
        applySolution(self, first, mapped(params.equation, ofEquation), mapped(params.solver, ofSolver)),
      ];
    },
  };
  return self;
}
