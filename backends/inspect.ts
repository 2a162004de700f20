import { requireFunction } from "../core/errors.ts";
import { printGraph } from "../core/print.ts";
import { trace } from "../core/trace.ts";
import { flatten, leaves } from "../core/tree.ts";
import { compile } from "./compiler/compile.ts";
import { printPlan } from "./compiler/print.ts";

/** A function as the framework sees it. The texts are for reading: their form may change between releases. */
export interface Inspection {
  /** The operations that it records, after differentiation and batching. */
  graph: string;
  /** The fused loops that both back ends generate their code from. */
  kernels: string;
}

/** Shows what `f` becomes for arguments of these shapes and dtypes, without running it. */
export function inspect<Args extends unknown[]>(f: (...args: Args) => unknown, ...args: Args): Inspection {
  requireFunction("inspect", f);
  const given = flatten(args);
  const { graph } = trace("inspect", given.leaves, (inputs) => leaves(f(...(given.rebuild(inputs) as Args))));
  return { graph: printGraph(graph), kernels: printPlan(compile(graph)) };
}
