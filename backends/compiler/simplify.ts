import { applyAll } from "../../core/apply.ts";
import type { HostArray } from "../../core/dtype.ts";
import { type Equation, type Graph, interpret, replay } from "../../core/graph.ts";
import { constant } from "../../core/primitives/index.ts";
import { type Spec, sizeOf } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { trace } from "../../core/trace.ts";

/** Dropping one loop's outputs can make another's unused, but seldom over a longer chain than this. */
const MAX_ROUNDS = 6;

const prunedGraphs = new WeakMap<Graph, Graph>();

/** The graph without the outputs of its loops and pairwise sums that nobody uses, or the work behind them. */
export function pruned(original: Graph): Graph {
  if (!original.equations.some(({ primitive }) => primitive.prune)) return original;
  let graph = prunedGraphs.get(original);
  if (graph) return graph;
  graph = pruneOnce(original);
  for (let round = 1; round < MAX_ROUNDS && hasUnusedOutputs(graph); round++) {
    const next = pruneOnce(graph);
    if (next.key === graph.key) break;
    graph = next;
  }
  prunedGraphs.set(original, graph);
  return graph;
}

export const decomposed = ({ primitive, params, inputs }: Equation): Graph =>
  closedGraph(inputs, (operands) => primitive.decompose?.(operands, params) as Tensor[]);

const usedIn = (graph: Graph) =>
  new Set([...graph.equations.flatMap(({ inputs }) => inputs), ...graph.outputs]);

function hasUnusedOutputs(graph: Graph): boolean {
  const used = usedIn(graph);
  return graph.equations.some(
    ({ primitive, outputs }) => primitive.prune && outputs.some((x) => !used.has(x)),
  );
}

function pruneOnce(graph: Graph): Graph {
  const used = usedIn(graph);
  return closedGraph(graph.inputs, (inputs) =>
    interpret(graph, inputs, ({ primitive, params, outputs }, operands) => {
      const flags = outputs.map((output) => used.has(output));
      return (primitive.prune?.(operands, params, flags) ??
        applyAll(primitive, operands, params)) as Tensor[];
    }),
  );
}

/** Traces a rule. The plain numbers that it uses never change, so they become literals. */
function closedGraph(specs: readonly Spec[], rule: (inputs: Tensor[]) => Tensor[]): Graph {
  const { graph, captured } = trace("compile", specs, rule, { hoist: false });
  if (captured.length === 0) return graph;
  const literals = captured.map((x) => {
    if (sizeOf(x.shape) > 1) throw new Error("A rule of a primitive may not hold an array of its own.");
    return constant(x, (x.storage as HostArray)[0] ?? 0);
  });
  return trace("compile", specs, (inputs) => replay(graph, [...inputs, ...literals]), { hoist: false }).graph;
}
