// Counts how often a compiled program does something, through vmap, derivatives, loops and branches.
import { applyAll } from "../core/apply.ts";
import { requireFunction } from "../core/errors.ts";
import { bodiesOf, type Equation, type Graph, interpret, replay } from "../core/graph.ts";
import type { Primitive } from "../core/primitive.ts";
import { literal } from "../core/primitives/index.ts";
import type { Tensor } from "../core/tensor.ts";
import { trace } from "../core/trace.ts";
import { flatten } from "../core/tree.ts";
import { type CondParams, cond, condPrimitive } from "./cond.ts";
import { cut } from "./leaves.ts";
import { courseOf, type ScanParams, scanLeaves, scanOperands, scanPrimitive } from "./scan/primitive.ts";
import { type WhileParams, whileLoop, whilePrimitive } from "./while-loop.ts";

/** The identity. Its parameter is the size that was marked, of which vmap makes a multiple. */
const markPrimitive: Primitive<number> = {
  name: "mark",
  infer: ([{ shape, dtype }]) => [{ shape, dtype }],
  jvp: (_, tangents) => tangents,
  transpose: (cotangents) => cotangents,
  batch: (inputs, _, size) => applyAll(markPrimitive, inputs, size),
  decompose: (inputs) => inputs,
};

let openCounts = 0;

/**
 * Gives back x, marked for `countEvaluations`. To count the calls of a costly function in a compiled program, mark its
 * argument, as in `(x) => simulate(markEvaluation(x))`. Each use on new values counts as one.
 */
export const markEvaluation = (x: Tensor): Tensor =>
  openCounts > 0 && x.size > 0 ? applyAll(markPrimitive, [x], x.size)[0] : x;

const hasMarks = (equation: Equation): boolean =>
  equation.primitive === markPrimitive ||
  bodiesOf(equation).some(({ equations }) => equations.some(hasMarks));

const amount = (value: number): Tensor => literal(value, "float32");

function countIn(graph: Graph, inputs: readonly Tensor[]): Tensor {
  let total = amount(0);
  interpret(graph, inputs, (equation, operands) => {
    if (hasMarks(equation)) total = total.add(countOf(equation, operands));
    return applyAll(equation.primitive, operands, equation.params);
  });
  return total;
}

function countOf({ primitive, params, inputs }: Equation, operands: Tensor[]): Tensor {
  if (primitive === markPrimitive)
    return amount(inputs[0].source?.primitive === markPrimitive ? 0 : operands[0].size / (params as number));
  if (primitive === scanPrimitive) return countScan(params as ScanParams, operands);
  if (primitive === whilePrimitive) return countWhile(params as WhileParams, operands);
  if (primitive === condPrimitive) {
    const [no, yes] = (params as CondParams).branches.map(
      (branch) => () => countIn(branch, operands.slice(1)),
    );
    return cond(operands[0], yes, no);
  }
  const { graph, captured } = trace(
    "countEvaluations",
    operands,
    (xs) => primitive.decompose?.(xs, params) ?? [],
  );
  return countIn(graph, [...operands, ...captured]);
}

function countScan(params: ScanParams, operands: Tensor[]): Tensor {
  const [init, xs, captured] = scanOperands(operands, params);
  const step = ([total, ...carry]: Tensor[], slices: Tensor[]): Tensor[] => {
    const inputs = [...carry, ...slices, ...captured];
    return [total.add(countIn(params.body, inputs)), ...replay(params.body, inputs).slice(0, carry.length)];
  };
  return scanLeaves(step, [amount(0), ...init], xs, courseOf(operands, params))[0];
}

function countWhile({ condition, body, carries }: WhileParams, operands: Tensor[]): Tensor {
  const [init, captured] = cut(operands, carries);
  const goesOn = ([, ...carry]: Tensor[]): Tensor => replay(condition, [...carry, ...captured])[0];
  const step = ([total, ...carry]: Tensor[]): Tensor[] => {
    const next = replay(body, [...carry, ...captured]);
    const used = countIn(body, [...carry, ...captured]).add(countIn(condition, [...next, ...captured]));
    return [total.add(used), ...next];
  };
  return whileLoop(goesOn, step, [countIn(condition, operands), ...init])[0];
}

/**
 * How many marked values go into the result of `work`: a lazy float32 scalar, or null if it has no mark. Only what decides
 * the count is computed. Under vmap, a loop counts every example for as long as any goes on, as it computes them.
 */
export function countEvaluations(work: () => unknown): Tensor | null {
  requireFunction("countEvaluations", work);
  openCounts++;
  try {
    const { graph, captured } = trace("countEvaluations", [], () => flatten(work()).leaves, { hoist: false });
    return graph.equations.some(hasMarks) ? countIn(graph, captured) : null;
  } finally {
    openCounts--;
  }
}
