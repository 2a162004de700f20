import { apply } from "../../core/apply.ts";
import { tensor } from "../../core/creation.ts";
import { describe, requireCount, requireFunction, SteinflowError } from "../../core/errors.ts";
import { requireOptions } from "../../core/options.ts";
import type { Primitive } from "../../core/primitive.ts";
import { elementwise } from "../../core/primitives/elementwise.ts";
import { sliceSpec } from "../../core/shape.ts";
import { Tensor } from "../../core/tensor.ts";
import { isTransforming } from "../../core/trace.ts";
import { type Flattened, flatten, type Tensors } from "../../core/tree.ts";
import { watch } from "../../core/watch.ts";
import { traceLoop } from "../carry.ts";
import { type Arguments, cut, leadingLength, pick, requirePair, requireResult, unpick } from "../leaves.ts";
import { replayWidened, widenedInputs } from "../precision.ts";
import { showIndices } from "./indices.ts";
import { applyScan, type Course, scanLeaves } from "./primitive.ts";

/** The options of `scan`. */
export interface ScanOptions {
  /** Visit only this many rows, the first ones; the other rows of `ys` are zero. Changing it recompiles nothing. */
  limit?: Tensor | number;
  /** A typical `limit`, by which the `auto` back end decides whether a GPU pays. Default: all rows. It recompiles nothing either. */
  plannedSteps?: number;
  /** Visit the rows from the last to the first. `ys` keeps the order of `xs`. */
  reverse?: boolean;
}

/**
 * A loop that is traced and compiled once: `f(carry, x)` gives `[carry, y]` for each row x of `xs`, and the
 * result is the last carry with the ys stacked. With `{ length }` for `xs`, x is `null`. A derivative stores
 * the carry of each step and recomputes the rest.
 */
export function scan<Carry, Y, X = null>(
  f: (carry: Carry, x: X) => readonly [Carry, Y],
  init: Carry,
  xs: { length: number } | X,
  options?: ScanOptions,
): [Carry, Y];
export function scan<Init, Y, X = null>(
  f: (carry: Tensors<Init>, x: X) => readonly [Tensors<Init>, Y],
  init: Init,
  xs: { length: number } | X,
  options?: ScanOptions,
): [Tensors<Init>, Y];
export function scan(f: Step, init: unknown, xs: unknown, options: ScanOptions = {}): [unknown, unknown] {
  requireFunction("scan", f);
  requireOptions("scan", options, ["limit", "plannedSteps", "reverse"]);
  const isCount = isLength(xs);
  const sequences = flatten(isCount ? null : xs);
  const length = isCount
    ? requireCount("scan", "length", xs.length)
    : leadingLength("scan", "xs", sequences.leaves);
  if (watch.current.entersLoops && !isCount) showIndices(f, init, xs);
  return scanTrees("scan", f, init, sequences, {
    length,
    reverse: Boolean(options.reverse),
    limit: withPlan(limitOf(options.limit), options.plannedSteps),
  });
}

type Step = (carry: unknown, x: unknown) => readonly [unknown, unknown];

const isLength = (xs: unknown): xs is { length: unknown } =>
  typeof xs === "object" &&
  xs !== null &&
  Object.keys(xs).join() === "length" &&
  !((xs as { length: unknown }).length instanceof Tensor);

const countOf = (name: string, value: unknown): Tensor =>
  tensor(Math.min(requireCount("scan", name, value), 2 ** 31 - 1), { dtype: "int32" });

/** Its first input. The second is there for a back end to read. */
const plannedStepsPrimitive: Primitive<null> = {
  ...elementwise({ name: "plannedSteps", value: ([limit]) => limit }),
  simplify: undefined,
  decompose: ([limit]) => [limit],
};

function withPlan(limit: Tensor | null, planned: unknown): Tensor | null {
  if (planned === undefined) return limit;
  if (limit) return apply(plannedStepsPrimitive, [limit, countOf("plannedSteps", planned)], null);
  throw new SteinflowError("argument", "scan", "plannedSteps needs a limit. Pass both, or neither.");
}

function limitOf(limit: unknown): Tensor | null {
  if (limit === undefined) return null;
  if (typeof limit === "number") return countOf("limit", limit);
  if (limit instanceof Tensor && limit.shape.length === 0) return limit.astype("int32");
  throw new SteinflowError(
    "argument",
    "scan",
    `limit must be a whole number or a scalar tensor, but got ${describe(limit)}.`,
  );
}

function scanTrees(
  operation: string,
  f: Step,
  first: unknown,
  sequences: Flattened<unknown>,
  course: Course,
): [unknown, unknown] {
  const start = flatten(first);
  const xs = sequences.leaves;
  let output!: Flattened<unknown>;
  const { graph, captured, init } = traceLoop(
    operation,
    start,
    xs.map((x) => sliceSpec(x)),
    (carry, slices) => {
      const [next, y] = requirePair(
        operation,
        "[carry, y] (y may be null)",
        f(carry, sequences.rebuild(slices)),
      );
      output = flatten(y);
      return [next, output.leaves];
    },
  );

  // Sequences that the body widens are widened before the loop, while they still know their unrounded numbers.
  const [, widened] = cut(widenedInputs(graph), init.length, xs.length);
  const originals = pick(xs, widened).map((x) => x.astype("float64"));
  const step = (carry: Tensor[], rows: Tensor[]): Tensor[] => {
    const [slices, wide] = cut(rows, xs.length);
    return replayWidened(
      graph,
      [...carry, ...slices, ...captured],
      [...carry.map(() => null), ...unpick(wide, widened)],
    );
  };
  const results =
    originals.length > 0
      ? scanLeaves(step, init, [...xs, ...originals], course)
      : applyScan(graph, init, xs, captured, course);
  const [end, ys] = cut(results, init.length);
  return [start.rebuild(end), output.rebuild(ys)];
}

/** The same function, but a derivative stores only its arguments and recomputes the values inside it. */
export function checkpoint<Args extends unknown[], Result>(
  f: (...args: Args) => Result,
): (...args: Arguments<Args>) => Result {
  requireFunction("checkpoint", f);
  const call = (args: unknown): Result => requireResult("checkpoint", f(...(args as Args)));
  return (...args) => {
    const input = flatten<unknown>(args);
    if (!isTransforming()) return call(input.rebuild(input.leaves));
    // Every step of a scan is a checkpoint, so this is a scan of one step.
    const rows = { ...input, leaves: input.leaves.map((x) => x.reshape([1, ...x.shape])) };
    const [, ys] = scanTrees("checkpoint", (_, row) => [null, call(row)], null, rows, {
      length: 1,
      reverse: false,
      limit: null,
    });
    const output = flatten(ys);
    return output.rebuild(output.leaves.map((y) => y.reshape(y.shape.slice(1)))) as Result;
  };
}
