import { applyAll } from "../../core/apply.ts";
import { type Graph, replay } from "../../core/graph.ts";
import type { Primitive, Tangent } from "../../core/primitive.ts";
import { concat, iota, where } from "../../core/primitives/index.ts";
import { range, repeated, sliceSpec } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { trace } from "../../core/trace.ts";
import { cut, fixpoint, inputsBehind, pick, traceSparse, unpick, zerosOf } from "../leaves.ts";
import { type Mapped, vmapGraph, vmapLeaves, withBatchAxis } from "../vmap.ts";
import { linearizeScan, transposeScan } from "./derivatives.ts";

/**
 * Operands are the carries, the sequences, captured values and, if `limited`, an int32 scalar. The body maps
 * carries, slices and captured values to carries and ys.
 */
export interface ScanParams {
  body: Graph;
  carries: number;
  sequences: number;
  length: number;
  reverse: boolean;
  limited: boolean;
}

/** Which rows a scan visits, and in what order: those below `limit`, if there is one. */
export interface Course {
  length: number;
  reverse: boolean;
  limit: Tensor | null;
}

export const scanPrimitive: Primitive<ScanParams> = {
  name: "scan",
  infer: (_, { body, carries, length }) =>
    body.outputs.map(({ shape, dtype }, k) => ({ shape: k < carries ? shape : [length, ...shape], dtype })),
  linearize: linearizeScan,
  transpose: transposeScan,
  batch: batchScan,
  prune: pruneScan,
};

/** Anything listed by operand, as `[carries, sequences, captured, [limit]]`. */
export function scanOperands<T>(items: readonly T[], { body, carries, sequences }: ScanParams): T[][] {
  return cut(items, carries, sequences, body.inputs.length - carries - sequences);
}

export function courseOf(inputs: readonly Tangent[], { length, reverse, limited }: ScanParams): Course {
  return { length, reverse, limit: limited ? inputs[inputs.length - 1] : null };
}

/** Applies a traced body, which takes `captured` after the carries and slices. */
export function applyScan(
  body: Graph,
  init: Tensor[],
  xs: Tensor[],
  captured: Tensor[],
  { length, reverse, limit }: Course,
): Tensor[] {
  const params = {
    body,
    carries: init.length,
    sequences: xs.length,
    length,
    reverse,
    limited: limit !== null,
  };
  if (length === 0) return [...init, ...scanPrimitive.infer([], params).slice(init.length).map(zerosOf)];
  return applyAll(scanPrimitive, [...init, ...xs, ...captured, ...(limit ? [limit] : [])], params);
}

/** scan on flat lists. `step` returns the carries and then the ys, of which any may be a symbolic zero. */
export function scanLeaves<Result extends Tangent>(
  step: (carry: Tensor[], slices: Tensor[]) => readonly Result[],
  init: Tensor[],
  xs: Tensor[],
  course: Course,
): Result[] {
  const { graph, captured, present } = traceSparse(
    "scan",
    [...init, ...xs.map((x) => sliceSpec(x))],
    (inputs) => {
      const [carry, slices] = cut(inputs, init.length);
      return step(carry, slices).map((result, k) => result ?? (k < init.length ? zerosOf(init[k]) : null));
    },
  );
  return unpick(applyScan(graph, init, xs, captured, course), present) as Result[];
}

const swapLeadingAxes = (x: Tensor): Tensor => x.transpose([1, 0, ...range(x.shape.length - 2, 2)]);

function batchScan(inputs: Tensor[], batched: boolean[], params: ScanParams, size: number): Tensor[] {
  const [init, xs, captured] = scanOperands(inputs, params);
  const [initBatched, xsBatched, capturedBatched, [limitBatched]] = scanOperands(batched, params);
  if (limitBatched) return batchOverLimits(inputs, batched, params, size);

  const sequences = xs.map((x, k) => (xsBatched[k] ? swapLeadingAxes(x) : x));
  const widen = (values: Mapped[], flags: boolean[]): Tensor[] =>
    values.map((mapped, k) => (flags[k] ? withBatchAxis(mapped, size) : mapped.value));
  const start = init.map((value, k) => ({ value, isBatched: initBatched[k] }));
  let resultBatched: boolean[] = [];
  const step = (flags: boolean[], operands: Tensor[]): Mapped[] => {
    const results = vmapGraph(
      params.body,
      [...operands, ...captured],
      [...flags, ...xsBatched, ...capturedBatched],
      size,
    );
    resultBatched = results.map(({ isBatched }, k) => isBatched || (flags[k] ?? false));
    return results;
  };
  // A carry that meets a batched value in one step is batched in all.
  const carryBatched = fixpoint(initBatched, (flags) => {
    trace("scan", [...widen(start, flags), ...sequences.map((x) => sliceSpec(x))], (operands) => {
      step(flags, operands);
      return [];
    });
    return resultBatched;
  });
  const results = scanLeaves(
    (carry, slices) => widen(step(carryBatched, [...carry, ...slices]), carryBatched),
    widen(start, carryBatched),
    sequences,
    courseOf(inputs, params),
  );
  return results.map((x, k) => {
    const isBatched = resultBatched[k];
    return withBatchAxis(
      { value: isBatched && k >= params.carries ? swapLeadingAxes(x) : x, isBatched },
      size,
    );
  });
}

/** All examples run as far as the longest, and each ignores the steps past its own limit. */
function batchOverLimits(inputs: Tensor[], batched: boolean[], params: ScanParams, size: number): Tensor[] {
  const longest = concat([inputs[inputs.length - 1], zerosOf({ shape: [1], dtype: "int32" })]).max();
  const masked = (operands: Tensor[]): Tensor[] => {
    const [init, xs, captured, [limit]] = scanOperands(operands, params);
    const step = (carry: Tensor[], [t, ...slices]: Tensor[]): Tensor[] =>
      replay(params.body, [...carry, ...slices, ...captured]).map((x, k) =>
        where(t.lt(limit), x, carry[k] ?? zerosOf(x)),
      );
    return scanLeaves(step, init, [iota(params.length), ...xs], {
      ...courseOf(inputs, params),
      limit: longest,
    });
  };
  return vmapLeaves(masked, inputs, batched, size);
}

function pruneScan(inputs: Tensor[], params: ScanParams, used: boolean[]): Tangent[] {
  const { body, carries } = params;
  const [carryUsed, ysUsed] = cut(used, carries);
  const kept = fixpoint(carryUsed, (flags) => inputsBehind(body, [...flags, ...ysUsed]));
  const wanted = [...kept, ...ysUsed];
  const needed = inputsBehind(body, wanted).map((flag, k) => flag || (kept[k] ?? false));
  if (!wanted.includes(false) && !needed.includes(false)) return applyAll(scanPrimitive, inputs, params);
  if (!wanted.includes(true)) return repeated(used.length, null);

  const [init, xs, captured] = scanOperands(inputs, params);
  const [, xsNeeded] = scanOperands(needed, params);
  const step = (carry: Tensor[], slices: Tensor[]): Tensor[] => {
    const operands = [...unpick(carry, kept), ...unpick(slices, xsNeeded), ...captured];
    return pick(
      replay(
        body,
        operands.map((x, k) => x ?? zerosOf(body.inputs[k])),
      ),
      wanted,
    );
  };
  return unpick(scanLeaves(step, pick(init, kept), pick(xs, xsNeeded), courseOf(inputs, params)), wanted);
}
