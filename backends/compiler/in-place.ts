// A loop that adds a few rows to its carry in each round must not copy all the other rows too.
import type { Buffer, Expressions, Index } from "./expression.ts";
import { allSteps, type Routine, readsOf, rewriteStores, type Step } from "./plan.ts";

const reads = (step: Step, buffer: Buffer): boolean => allSteps([step]).flatMap(readsOf).includes(buffer);

/** The scatters that lead from `carry` to `next`, first to last; null if anything else lies between. */
function scattersBetween(steps: readonly Step[], carry: Buffer, next: Buffer): Routine[] | null {
  const chain: Routine[] = [];
  for (let buffer = next; buffer !== carry; buffer = chain[0].inputs[0]) {
    const source = steps.find((step) => step.kind === "routine" && step.outputs[0] === buffer) as
      | Routine
      | undefined;
    if (source?.name !== "scatterAdd" || source.inputs.lastIndexOf(source.inputs[0]) > 0) return null;
    chain.unshift(source);
  }
  return chain;
}

/** The steps with each scatter as late as its result allows, so that those who read its base come first. */
function postponed(steps: readonly Step[], chain: readonly Routine[]): Step[] {
  const order = [...steps];
  for (const scatter of chain.toReversed()) {
    order.splice(order.indexOf(scatter), 1);
    const reader = order.findIndex((step) => reads(step, scatter.outputs[0]));
    order.splice(reader < 0 ? order.length : reader, 0, scatter);
  }
  return order;
}

/** The body of a loop with `next` computed in the memory of `carry`; null if the old carry is needed too long. */
export function updatedInPlace(
  make: Expressions,
  body: readonly Step[],
  carry: Buffer,
  next: Buffer,
  allNext: readonly (Buffer | null)[],
): Step[] | null {
  const chain = scattersBetween(body, carry, next);
  if (!chain || chain.some(({ inputs }) => allNext.includes(inputs[0]))) return null;
  const steps = postponed(body, chain);
  const results = chain.map(({ outputs }) => outputs[0]);
  const isReadLater = (scatter: Routine): boolean =>
    steps.slice(steps.indexOf(scatter) + 1).some((step) => reads(step, scatter.inputs[0]));
  const isNested = (step: Step): boolean =>
    step.kind !== "kernel" && step.kind !== "routine" && results.some((result) => reads(step, result));
  if (chain.some(isReadLater) || steps.some(isNested)) return null;

  const renamed = (buffer: Buffer): Buffer => (results.includes(buffer) ? carry : buffer);
  return steps.map((step) => {
    if (step.kind === "routine")
      return { ...step, inputs: step.inputs.map(renamed), outputs: step.outputs.map(renamed) };
    if (step.kind !== "kernel") return step;
    const stores = rewriteStores(make, step.stores, (expr) =>
      expr.buffer ? make.load(renamed(expr.buffer), expr.index as Index) : expr,
    );
    return { ...step, stores };
  });
}
