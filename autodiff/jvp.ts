import { isFloat } from "../core/dtype.ts";
import { describe, requireFunction, SteinflowError } from "../core/errors.ts";
import { type Equation, type Graph, interpret } from "../core/graph.ts";
import type { Tangent } from "../core/primitive.ts";
import { type Spec, sameShape } from "../core/shape.ts";
import type { Tensor } from "../core/tensor.ts";
import { transforming } from "../core/trace.ts";
import { type Flattened, flatten, leavesLike } from "../core/tree.ts";
import { type Arguments, traceSparse, traceTree, zerosOf } from "./leaves.ts";
import { applyEquation } from "./precision.ts";

interface Dual {
  primal: Tensor;
  tangent: Tangent;
}

/**
 * Calls a graph and pushes tangents through it; missing tangents are zero. Every operation that this builds
 * either ignores the tangents or is linear in them, which is what lets reverse mode transpose the result.
 */
export function jvpGraph(
  graph: Graph,
  primals: readonly Tensor[],
  tangents: readonly Tangent[],
): [Tensor[], Tangent[]] {
  const duals = primals.map((primal, k) => ({
    primal,
    tangent: isFloat(primal.dtype) ? (tangents[k] ?? null) : null,
  }));
  const results = transforming("jvp", () => interpret(graph, duals, pushForward));
  return [results.map(({ primal }) => primal), results.map(({ tangent }) => tangent)];
}

/** Which outputs of a graph have tangents if the flagged inputs do. */
export function tangentsReach(graph: Graph, varies: readonly boolean[]): boolean[] {
  const push = (xs: Tensor[]): Tangent[] =>
    jvpGraph(
      graph,
      xs,
      xs.map((x, k) => (varies[k] ? x : null)),
    )[1];
  return traceSparse("jvp", graph.inputs, push).present;
}

function pushForward(equation: Equation, duals: Dual[]): Dual[] {
  const { primitive, params } = equation;
  const inputs = duals.map(({ primal }) => primal);
  const tangents = duals.map(({ tangent }) => tangent);
  const varies = tangents.some(Boolean) && equation.outputs.some(({ dtype }) => isFloat(dtype));
  let outputs: Tensor[];
  let results: Tangent[] = [];
  if (varies && primitive.linearize) {
    [outputs, results] = primitive.linearize(inputs, tangents, params);
  } else {
    outputs = applyEquation(equation, inputs);
    if (varies && primitive.jvp) results = primitive.jvp(inputs, tangents, params, outputs);
  }
  return outputs.map((primal, k) => {
    const tangent = isFloat(primal.dtype) ? (results[k] ?? null) : null;
    return {
      primal,
      tangent:
        tangent && !sameShape(tangent.shape, primal.shape) ? tangent.broadcastTo(primal.shape) : tangent,
    };
  });
}

/** A user's tangent or cotangent, in the dtype of the value that it belongs to. */
export function tangentFor(operation: string, what: string, tangent: Tensor, value: Spec): Tangent {
  if (sameShape(tangent.shape, value.shape)) return isFloat(value.dtype) ? tangent.astype(value.dtype) : null;
  const message = `${what} must have the shapes of their values, but got ${describe(tangent)} for ${describe(value)}. Reshape or broadcast it.`;
  throw new SteinflowError("shape", operation, message);
}

/** The leaves of a user's tree of tangents or cotangents, checked against the tree of their values. */
export const tangentsFor = (
  operation: string,
  what: string,
  root: unknown,
  like: Flattened<unknown>,
): Tangent[] =>
  leavesLike(operation, what, root, like).map((leaf, k) => tangentFor(operation, what, leaf, like.leaves[k]));

/** Forward mode: `[f(...primals), J · tangents]`. Both lists have one tree for each argument of `f`. */
export function jvp<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
  primals: NoInfer<Arguments<Args>>,
  tangents: NoInfer<Arguments<Args>>,
): [Result, Result] {
  requireFunction("jvp", f);
  if (!Array.isArray(primals) || !Array.isArray(tangents)) {
    const message = `primals and tangents must be arrays with an item for each argument, but got ${describe(primals)} and ${describe(tangents)}. Write jvp(f, [x], [v]).`;
    throw new SteinflowError("argument", "jvp", message);
  }
  const input = flatten<unknown>(primals);
  const directions = tangentsFor("jvp", "the tangents", tangents, input);
  const { graph, captured, output } = traceTree("jvp", input.leaves, (xs) =>
    f(...(input.rebuild(xs) as Args)),
  );
  const [values, changes] = jvpGraph(graph, [...input.leaves, ...captured], directions);
  const filled = changes.map((change, k) => change ?? zerosOf(values[k]));
  return [output.rebuild(values) as Result, output.rebuild(filled) as Result];
}
