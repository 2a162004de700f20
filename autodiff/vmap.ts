import { describe, requireFunction, SteinflowError } from "../core/errors.ts";
import { type Equation, type Graph, interpret } from "../core/graph.ts";
import type { Tangent } from "../core/primitive.ts";
import { range, repeated, requireAxis, sliceSpec } from "../core/shape.ts";
import { Tensor } from "../core/tensor.ts";
import { transforming } from "../core/trace.ts";
import { flatten } from "../core/tree.ts";
import { leadingLength, pick, traceSparse, traceTree, unpick } from "./leaves.ts";
import { applyEquation } from "./precision.ts";

/** A value under vmap. If it differs between the examples, it has them along a new leading axis. */
export interface Mapped {
  value: Tensor;
  isBatched: boolean;
}

/** The value with its batch axis, whether it needs one or not. */
export const withBatchAxis = ({ value, isBatched }: Mapped, size: number): Tensor =>
  isBatched ? value : value.broadcastTo([size, ...value.shape]);

/** Calls a graph on `size` examples at once. Inputs without a flag are the same for all. */
export function vmapGraph(
  graph: Graph,
  inputs: readonly Tensor[],
  batched: readonly boolean[],
  size: number,
): Mapped[] {
  const mapped = inputs.map((value, k) => ({ value, isBatched: batched[k] ?? false }));
  return transforming("vmap", () =>
    interpret(graph, mapped, (equation, operands) => batch(equation, operands, size)),
  );
}

function batch(equation: Equation, operands: Mapped[], size: number): Mapped[] {
  const { primitive, params, outputs } = equation;
  const values = operands.map(({ value }) => value);
  const batched = operands.map(({ isBatched }) => isBatched);
  if (!batched.includes(true))
    return applyEquation(equation, values).map((value) => ({ value, isBatched: false }));
  if (primitive.batch) return primitive.batch(values, batched, params, size).map(withoutRepeats);
  if (primitive.kind !== "elementwise") {
    throw new SteinflowError(
      "tracing",
      "vmap",
      `${primitive.name} has no batching rule. Use scan to loop over the examples.`,
    );
  }
  const rank = outputs[0].shape.length + 1;
  const aligned = values.map((x, k) =>
    batched[k] && x.shape.length < rank
      ? x.reshape([size, ...repeated(rank - x.shape.length, 1), ...x.shape.slice(1)])
      : x,
  );
  return applyEquation(equation, aligned).map((value) => ({ value, isBatched: true }));
}

/** A rule gives every result a batch axis. One that merely repeats, like a loop's counter, sheds it again. */
function withoutRepeats(value: Tensor): Mapped {
  const base = value.source?.primitive.name === "broadcast" ? value.source.inputs[0] : value;
  if (base.shape.length === value.shape.length) return { value, isBatched: true };
  return { value: base.broadcastTo(value.shape.slice(1)), isBatched: false };
}

/** vmap for a function of a flat list. Every result gets the batch axis, but symbolic zeros stay. */
export function vmapLeaves<Result extends Tangent>(
  f: (inputs: Tensor[]) => readonly Result[],
  inputs: readonly Tensor[],
  batched: readonly boolean[],
  size: number,
): Result[] {
  const mapped = pick(inputs, batched);
  const { graph, captured, present } = traceSparse(
    "vmap",
    mapped.map((x) => sliceSpec(x)),
    (slices) => {
      const sliced = unpick(slices, batched);
      return f(inputs.map((input, k) => sliced[k] ?? input));
    },
  );
  const results = vmapGraph(graph, [...mapped, ...captured], repeated(mapped.length, true), size);
  return unpick(
    results.map((result) => withBatchAxis(result, size)),
    present,
  ) as Result[];
}

/** The axis to map over, `null` for none, or an array or object that says so for each part of a tree. */
export type InAxes = number | null | readonly InAxes[] | { readonly [key: string]: InAxes };

/** Collects the mapped leaves of a tree, axis first, and returns how to put their slices in their place. */
function collect(node: unknown, axes: InAxes, mapped: Tensor[]): (slices: Tensor[]) => unknown {
  if (axes === null) return () => node;
  if (typeof axes === "number") {
    const { leaves, rebuild } = flatten(node);
    const start = mapped.length;
    for (const leaf of leaves) {
      if (leaf.shape.length === 0) {
        const message = `cannot map over the scalar ${describe(leaf)}. Stack the examples in one tensor, or give null in inAxes for what they share.`;
        throw new SteinflowError("shape", "vmap", message);
      }
      const axis = requireAxis("vmap", leaf, axes);
      mapped.push(
        axis === 0 ? leaf : leaf.transpose([axis, ...range(leaf.shape.length).filter((k) => k !== axis)]),
      );
    }
    return (slices) => rebuild(slices.slice(start, start + leaves.length));
  }
  const isBranch = (x: unknown): x is Record<string, InAxes> =>
    typeof x === "object" && x !== null && !(x instanceof Tensor);
  const keysOf = (x: object): string => `${Array.isArray(x)} ${Object.keys(x).sort()}`;
  if (!isBranch(axes) || !isBranch(node) || keysOf(axes) !== keysOf(node)) {
    const message = `inAxes has ${describe(axes)} where the arguments have ${describe(node)}. Give an axis or null for each argument.`;
    throw new SteinflowError("argument", "vmap", message);
  }
  const parts = Object.keys(node).map((key) => [key, collect(node[key], axes[key], mapped)] as const);
  if (Array.isArray(node)) return (slices) => parts.map(([, part]) => part(slices));
  return (slices) => Object.fromEntries(parts.map(([key, part]) => [key, part(slices)]));
}

/** Turns a function of one example into one of many. Results have the examples along their leading axis. */
export function vmap<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
  inAxes: number | readonly InAxes[] = 0,
): (...args: Args) => Result {
  requireFunction("vmap", f);
  return (...args) => {
    const mapped: Tensor[] = [];
    const argumentsFor = collect(args, inAxes, mapped);
    const size = leadingLength("vmap", "the mapped arguments", mapped);
    const specs = mapped.map((x) => sliceSpec(x));
    const { graph, captured, output } = traceTree("vmap", specs, (slices) =>
      f(...(argumentsFor(slices) as Args)),
    );
    return transforming("vmap", () => {
      const results = vmapGraph(graph, [...mapped, ...captured], repeated(mapped.length, true), size);
      return output.rebuild(results.map((result) => withBatchAxis(result, size))) as Result;
    });
  };
}
