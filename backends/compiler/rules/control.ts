import type { Graph } from "../../../core/graph.ts";
import type { Spec } from "../../../core/shape.ts";
import type { Buffer } from "../expression.ts";
import type { Fuser, Rule } from "../fuser.ts";
import { updatedInPlace } from "../in-place.ts";
import { computed, flatIndex, ZERO } from "../indices.ts";
import { Value } from "../value.ts";

const COUNT: Spec = { shape: [], dtype: "int32" };

type Stored = Value & { buffer: Buffer };

/** A value as a block sees it. The block may not run, so what it stores must not be noted on the original. */
const lent = ({ make }: Fuser, value: Value): Value =>
  value.buffer ? Value.stored(make, value, value.buffer) : value.view(value.shape, (indices) => indices);

function startCarries(fuser: Fuser, initial: readonly Value[]): Stored[] {
  return initial.map((value) => {
    const carry = fuser.blank(value);
    fuser.write(value, carry.buffer);
    return carry;
  });
}

/** New carries are computed in full before any old one is overwritten. */
function advanceCarries(fuser: Fuser, carries: readonly Stored[], next: readonly Value[]): void {
  const staged = carries.map((carry, k) => {
    if (next[k].buffer === carry.buffer) return null;
    const isAnotherCarry = carries.some(({ buffer }) => buffer === next[k].buffer);
    return fuser.store(isAnotherCarry ? next[k].view(carry.shape, (indices) => indices) : next[k]);
  });
  fuser.schedule.barrier();
  const { steps } = fuser.schedule;
  const isUpdatedInPlace = staged.map((buffer, k) => {
    const isItsOwn = buffer && staged.indexOf(buffer) === staged.lastIndexOf(buffer);
    const rewritten = isItsOwn && updatedInPlace(fuser.make, steps, carries[k].buffer, buffer, staged);
    if (rewritten) steps.splice(0, steps.length, ...rewritten);
    return Boolean(rewritten);
  });
  staged.forEach((buffer, k) => {
    if (!buffer || isUpdatedInPlace[k]) return;
    const flat = { shape: [buffer.size], dtype: buffer.dtype };
    fuser.write(Value.stored(fuser.make, flat, buffer), carries[k].buffer);
  });
}

const scan: Rule = (fuser, operands, params, { outputs }) => {
  const { make } = fuser;
  const { body, carries: carryCount, sequences, length, reverse, limited } = params;
  const limit = limited ? fuser.store(operands.at(-1) as Value) : null;
  const inputs = operands.slice(carryCount, operands.length - Number(limited));
  for (const input of inputs) fuser.reuse(input);
  const carries = startCarries(fuser, operands.slice(0, carryCount));
  const stacks = outputs.slice(carryCount).map((spec) => fuser.blank(spec));
  if (length === 0) return [...carries, ...stacks];
  if (limited) for (const stack of stacks) fuser.write(Value.constant(make, stack, 0), stack.buffer);

  const counter = fuser.allocate(COUNT);
  const row = computed(make.load(counter, ZERO));
  const steps = fuser.block(() => {
    const slices = inputs.map((input, k) =>
      k < sequences ? input.view(input.shape.slice(1), (indices) => [row, ...indices]) : lent(fuser, input),
    );
    const results = fuser.lower(body, [...carries, ...slices]);
    stacks.forEach(({ buffer, shape }, k) => {
      fuser.write(results[carryCount + k], buffer, (indices) => flatIndex(make, [row, ...indices], shape));
    });
    advanceCarries(fuser, carries, results);
  });
  fuser.schedule.addStep({ kind: "repeat", counter, length, limit, reverse, body: steps });
  return [...carries, ...stacks];
};

const whileLoop: Rule = (fuser, operands, params) => {
  const { make } = fuser;
  const captured = operands.slice(params.carries).map((value) => fuser.reuse(value));
  const carries = startCarries(fuser, [...operands.slice(0, params.carries), Value.constant(make, COUNT, 0)]);
  const count = carries[params.carries];
  const call = (graph: Graph): Value[] =>
    fuser.lower(graph, [...carries.slice(0, -1), ...captured.map((value) => lent(fuser, value))]);

  const condition = fuser.allocate({ shape: [], dtype: "bool" });
  const test = fuser.block(() => fuser.write(call(params.condition)[0], condition));
  const body = fuser.block(() => {
    const nextCount = new Value(COUNT, [count], 1, () => make.op("add", count.at([]), 1));
    advanceCarries(fuser, carries, [...call(params.body), nextCount]);
  });
  fuser.schedule.addStep({ kind: "while", test, condition, body });
  return carries;
};

const cond: Rule = (fuser, [predicate, ...operands], { branches }: { branches: Graph[] }, { outputs }) => {
  const condition = fuser.store(predicate);
  const results = outputs.map((spec) => fuser.blank(spec));
  const [whenFalse, whenTrue] = branches.map((branch) =>
    fuser.block(() => {
      const inputs = operands.map((value) => lent(fuser, value));
      for (const [k, value] of fuser.lower(branch, inputs).entries()) fuser.write(value, results[k].buffer);
    }),
  );
  fuser.schedule.addStep({ kind: "branch", condition, whenTrue, whenFalse });
  return results;
};

export const controlRules: Record<string, Rule> = {
  scan,
  while: whileLoop,
  cond,
  call: (fuser, operands, graph: Graph) => fuser.lower(graph, operands),
};
