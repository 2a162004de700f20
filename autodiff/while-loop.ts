import { applyAll } from "../core/apply.ts";
import { requireCount, requireFunction, SteinflowError } from "../core/errors.ts";
import { type Graph, replay } from "../core/graph.ts";
import { requireOptions } from "../core/options.ts";
import type { Primitive, Tangent } from "../core/primitive.ts";
import { literal, where } from "../core/primitives/index.ts";
import { repeated } from "../core/shape.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { flatten, type Tensors } from "../core/tree.ts";
import { traceLoop } from "./carry.ts";
import { requirePredicate } from "./cond.ts";
import { jvpGraph, tangentsReach } from "./jvp.ts";
import { cut, fixpoint, isPresent, pick, requireResult, unpick, zerosOf } from "./leaves.ts";
import { linearizeScan } from "./scan/derivatives.ts";
import { type Mapped, vmapGraph, vmapLeaves, withBatchAxis } from "./vmap.ts";

/** Operands are the carries and captured values; both graphs take all. Outputs are the carries and the step count. */
export interface WhileParams {
  condition: Graph;
  body: Graph;
  carries: number;
  /** A bound on the count, which `condition` already enforces. */
  maxSteps: number | null;
}

export const whilePrimitive: Primitive<WhileParams> = {
  name: "while",
  infer: (_, { body }) => [...body.outputs, { shape: [], dtype: "int32" }],
  jvp(inputs, tangents, params, outputs) {
    const { body, carries, maxSteps } = params;
    if (maxSteps === null) return jointLoop(inputs, tangents, params);
    // Once the count is known the loop is a scan, which has room to store its carries.
    const asScan = { body, carries, sequences: 0, length: maxSteps, reverse: false, limited: true };
    return linearizeScan([...inputs, outputs[carries]], [...tangents, null], asScan)[1];
  },
  transpose() {
    const message =
      "reverse mode must store every step, but this loop has no bound. Pass { maxSteps }, or use forward mode (jvp), or give the loop a rule with customVjp.";
    throw new SteinflowError("tracing", "whileLoop", message);
  },
  batch: batchWhile,
};

/** whileLoop on flat lists. */
function whileLeaves(
  test: (carry: Tensor[]) => Tensor,
  step: (carry: Tensor[]) => Tensor[],
  init: Tensor[],
  maxSteps: number | null,
): Tensor[] {
  const parts = [trace("whileLoop", init, (carry) => [test(carry)]), trace("whileLoop", init, step)];
  const shared = [...new Set(parts.flatMap(({ captured }) => captured))];
  const [condition, body] = parts.map(({ graph, captured }) => {
    const onAllOperands = (placeholders: Tensor[]): Tensor[] => {
      const [carry, values] = cut(placeholders, init.length);
      return replay(graph, [...carry, ...captured.map((x) => values[shared.indexOf(x)])]);
    };
    return trace("whileLoop", [...init, ...shared], onAllOperands, { hoist: false }).graph;
  });
  return applyAll(whilePrimitive, [...init, ...shared], { condition, body, carries: init.length, maxSteps });
}

/** Forward mode without a bound: a second loop that carries the tangents beside the values. */
function jointLoop(
  inputs: Tensor[],
  tangents: Tangent[],
  { condition, body, carries }: WhileParams,
): Tangent[] {
  const [init, captured] = cut(inputs, carries);
  const [initTangents, capturedTangents] = cut(tangents, carries);
  const varies = fixpoint(initTangents.map(isPresent), (flags) =>
    tangentsReach(body, [...flags, ...capturedTangents.map(isPresent)]),
  );
  if (!varies.includes(true)) return [];
  const join = (values: Tensor[], changes: Tangent[]): Tensor[] => [
    ...values,
    ...pick(
      values.map((x, k) => changes[k] ?? zerosOf(x)),
      varies,
    ),
  ];
  const test = (joint: Tensor[]): Tensor => replay(condition, [...joint.slice(0, carries), ...captured])[0];
  const step = (joint: Tensor[]): Tensor[] => {
    const [carry, changes] = cut(joint, carries);
    return join(
      ...jvpGraph(body, [...carry, ...captured], [...unpick(changes, varies), ...capturedTangents]),
    );
  };
  return unpick(whileLeaves(test, step, join(init, initTangents), null).slice(carries), varies);
}

function batchWhile(
  inputs: Tensor[],
  batched: boolean[],
  { condition, body, carries, maxSteps }: WhileParams,
  size: number,
): Tensor[] {
  const [init, captured] = cut(inputs, carries);
  const [initBatched, capturedBatched] = cut(batched, carries);
  const start = init.map((value, k) => ({ value, isBatched: initBatched[k] }));
  const widen = (values: Mapped[], flags: boolean[]): Tensor[] =>
    values.map((x, k) => (flags[k] ? withBatchAxis(x, size) : x.value));
  const call = (graph: Graph, carry: Tensor[], flags: boolean[]): Mapped[] =>
    vmapGraph(graph, [...carry, ...captured], [...flags, ...capturedBatched], size);
  const batchedResults = (graph: Graph, flags: boolean[]): boolean[] => {
    let found: boolean[] = [];
    trace("whileLoop", widen(start, flags), (carry) => {
      found = call(graph, carry, flags).map(({ isBatched }) => isBatched);
      return [];
    });
    return found;
  };

  const flags = fixpoint(initBatched, (known) => batchedResults(body, known));
  if (!batchedResults(condition, flags)[0]) {
    const test = (carry: Tensor[]): Tensor => call(condition, carry, flags)[0].value;
    const results = whileLeaves(
      test,
      (carry) => widen(call(body, carry, flags), flags),
      widen(start, flags),
      maxSteps,
    );
    return results.map((value, k) => withBatchAxis({ value, isBatched: flags[k] ?? false }, size));
  }

  // The loop goes on while any example does. The others keep their carry, and each counts its own steps.
  const all = repeated(carries, true);
  const masked = (operands: Tensor[]): Tensor[] => {
    const [carry, [count], values] = cut(operands, carries, 1);
    const [isActive] = replay(condition, [...carry, ...values]);
    const next = replay(body, [...carry, ...values]).map((x, k) => where(isActive, x, carry[k]));
    return [...next, count.add(isActive.astype("int32"))];
  };
  return whileLeaves(
    (state) => withBatchAxis(call(condition, state.slice(0, carries), all)[0], size).any(),
    (state) => vmapLeaves(masked, [...state, ...captured], [...all, true, ...capturedBatched], size),
    [...widen(start, all), zerosOf({ shape: [size], dtype: "int32" })],
    maxSteps,
  ).slice(0, -1);
}

/** The options of `whileLoop`. */
export interface WhileOptions {
  /** The loop stops after this many steps at the latest. Reverse mode needs it, and keeps room for as many carries. */
  maxSteps?: number;
}

/** Repeats `carry = body(carry)` while `condition(carry)` holds, inside the compiled program. */
export function whileLoop<Carry>(
  condition: (carry: Carry) => Tensor,
  body: (carry: Carry) => Carry,
  init: Carry,
  options?: WhileOptions,
): Carry;
export function whileLoop<Init>(
  condition: (carry: Tensors<Init>) => Tensor,
  body: (carry: Tensors<Init>) => Tensors<Init>,
  init: Init,
  options?: WhileOptions,
): Tensors<Init>;
export function whileLoop(
  condition: (carry: unknown) => Tensor,
  body: (carry: unknown) => unknown,
  first: unknown,
  options: WhileOptions = {},
): unknown {
  requireFunction("whileLoop", condition);
  requireFunction("whileLoop", body);
  requireOptions("whileLoop", options, ["maxSteps"]);
  const maxSteps =
    options.maxSteps === undefined
      ? null
      : Math.min(requireCount("whileLoop", "maxSteps", options.maxSteps), 2 ** 31 - 1);
  const start = flatten(first);
  const { graph, captured, init } = traceLoop("whileLoop", start, [], (carry) => [
    requireResult("whileLoop", body(carry)),
    [],
  ]);
  const test = (carry: Tensor[]): Tensor =>
    requirePredicate("whileLoop", requireResult("whileLoop", condition(start.rebuild(carry))));
  const step = (carry: Tensor[]): Tensor[] => replay(graph, [...carry, ...captured]);
  if (maxSteps === null) return start.rebuild(whileLeaves(test, step, init, null));

  const [, ...end] = whileLeaves(
    ([count, ...carry]) => test(carry).and(count.lt(literal(maxSteps, "int32"))),
    ([count, ...carry]) => [count.add(literal(1, "int32")), ...step(carry)],
    [literal(0, "int32"), ...init],
    maxSteps,
  );
  return start.rebuild(end);
}
