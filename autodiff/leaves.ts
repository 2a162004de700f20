// Transformations work on flat lists of tensors. These helpers lead from users' trees to such lists and back.
import { describe, SteinflowError } from "../core/errors.ts";
import type { Extraction, Graph } from "../core/graph.ts";
import type { Tangent } from "../core/primitive.ts";
import { constant } from "../core/primitives/index.ts";
import type { Spec } from "../core/shape.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { type Flattened, flatten } from "../core/tree.ts";

/** The arguments of a transformed function: a number may stand for a scalar tensor. */
export type Arguments<Args extends unknown[]> = {
  [K in keyof Args]: Args[K] | (Args[K] extends Tensor ? number : never);
};

export const zerosOf = (spec: Spec): Tensor => constant(spec, 0);

export const isPresent = (x: Tangent): x is Tensor => x !== null;

/** The items whose flag is set. */
export const pick = <T>(items: readonly T[], flags: readonly boolean[]): T[] =>
  items.filter((_, k) => flags[k]);

/** Undoes `pick`, with `null` in the gaps. */
export function unpick<T>(items: readonly T[], flags: readonly boolean[]): (T | null)[] {
  let next = 0;
  return flags.map((flag) => (flag ? items[next++] : null));
}

/** Cuts a list into pieces of the given lengths, and the rest. */
export function cut<T>(items: readonly T[], ...lengths: number[]): T[][] {
  let start = 0;
  const pieces = lengths.map((length) => {
    start += length;
    return items.slice(start - length, start);
  });
  return [...pieces, items.slice(start)];
}

/** The least flags from `start` on for which `next` sets no further one. */
export function fixpoint(
  start: readonly boolean[],
  next: (flags: boolean[]) => readonly boolean[],
): boolean[] {
  let flags = [...start];
  while (flags.includes(false)) {
    const found = next(flags);
    if (flags.every((flag, k) => flag || !found[k])) break;
    flags = flags.map((flag, k) => flag || found[k]);
  }
  return flags;
}

/** Which inputs of a graph its wanted outputs depend on. */
export function inputsBehind(graph: Graph, wanted: readonly boolean[]): boolean[] {
  const needed = new Set(pick(graph.outputs, wanted));
  for (const { inputs, outputs } of graph.equations.toReversed()) {
    if (outputs.some((output) => needed.has(output))) for (const input of inputs) needed.add(input);
  }
  return graph.inputs.map((input) => needed.has(input));
}

/** Traces a function whose results may be symbolic zeros. The graph returns those that are `present`. */
export function traceSparse(
  name: string,
  specs: readonly Spec[],
  body: (placeholders: Tensor[]) => readonly Tangent[],
  options?: { hoist?: boolean },
): Extraction & { present: boolean[] } {
  let present: boolean[] = [];
  const record = (placeholders: Tensor[]): Tensor[] => {
    const results = body(placeholders);
    present = results.map(isPresent);
    return results.filter(isPresent);
  };
  return { ...trace(name, specs, record, options), present };
}

/** Traces a user's function that returns a tree. `output` rebuilds such a tree. */
export function traceTree<Result>(
  name: string,
  specs: readonly Spec[],
  body: (placeholders: Tensor[]) => Result,
  options?: { hoist?: boolean },
): Extraction & { output: Flattened<Result> } {
  let output!: Flattened<Result>;
  const record = (placeholders: Tensor[]): Tensor[] => {
    output = flatten(requireResult(name, body(placeholders)));
    return output.leaves;
  };
  return { ...trace(name, specs, record, options), output };
}

/** Refuses what an async function returns, or one that lacks its `return`. */
export function requireResult<Result>(operation: string, result: Result): Result {
  if (result instanceof Promise) {
    // The error below is the one to report; whatever the function throws later only follows from it.
    result.catch(() => {});
    const message =
      "the function returned a Promise, but it must be synchronous. Remove `async`, and read values only from the final result.";
    throw new SteinflowError("tracing", operation, message);
  }
  if (result !== undefined) return result;
  const message = "the function returned undefined. Return a tensor, or arrays and plain objects of tensors.";
  throw new SteinflowError("argument", operation, message);
}

/** Refuses a result that is not an array of two, such as `[carry, y]`. */
export function requirePair<Pair>(operation: string, form: string, result: Pair): Pair {
  requireResult(operation, result);
  if (Array.isArray(result) && result.length === 2) return result;
  const message = `the function must return ${form}, but got ${describe(result)}. Return an array of two items.`;
  throw new SteinflowError("argument", operation, message);
}

/** The length of the leading axis, which all of `leaves` must share. */
export function leadingLength(operation: string, what: string, leaves: readonly Tensor[]): number {
  const length = leaves[0]?.shape[0];
  if (length !== undefined && leaves.every(({ shape }) => shape[0] === length)) return length;
  const found = leaves.length === 0 ? "no tensor" : leaves.slice(0, 8).map(describe).join(", ");
  const message = `${what} must be tensors with a leading axis of one length, but got ${found}. Close over values that are the same for every row.`;
  throw new SteinflowError("shape", operation, message);
}
