import { isOnHost, type Storage } from "../../core/backend.ts";
import { bodiesOf, type Equation, type Graph } from "../../core/graph.ts";
import { type Spec, sizeOf } from "../../core/shape.ts";
import { factorisationCalls } from "../cpu/routines.ts";

// What a GPU costs, counted in the operations on elements that WASM does meanwhile. These are estimates.
const PER_OPERATION = 2 ** 15;
const PER_ELEMENT_SENT = 16;

/** A read-back takes about a millisecond, but 100 in Firefox, which looks for finished work only that often. */
const roundTrip = (): number => (globalThis.navigator?.userAgent?.includes("Firefox/") ? 100 : 1) * 2 ** 24;

const elementsOf = (specs: readonly Spec[]): number =>
  specs.reduce((sum, { shape }) => sum + sizeOf(shape), 0);

export const hasFloat64 = ({ inputs, equations }: Graph): boolean =>
  [inputs, ...equations.map(({ outputs }) => outputs)].flat().some(({ dtype }) => dtype === "float64") ||
  equations.flatMap(bodiesOf).some(hasFloat64);

/** The work of a graph, less `overhead` for each of its operations. Some scans have an `expected` number of rounds. */
function gainOf(graph: Graph, overhead: number, expected?: Map<Equation, number>): number {
  let total = 0;
  for (const equation of graph.equations) {
    const { primitive, inputs, outputs } = equation;
    const { name } = primitive;
    const inner = bodiesOf(equation);
    if (name === "pairwise") {
      const { batch, n, m } = equation.params as { batch: number[]; n: number; m: number };
      total += sizeOf(batch) * n * m * gainOf(inner[0], 0);
    } else if (name === "contract") {
      // WASM does several multiply-adds in the time of one ordinary operation.
      total += sizeOf(inputs[0].shape.map((length, axis) => Math.max(length, inputs[1].shape[axis]))) / 2;
    } else if (inner.length > 0) {
      const most = name === "scan" ? (equation.params as { length: number }).length : 1;
      const rounds = Math.min(most, expected?.get(equation) ?? most);
      for (const body of inner) total += rounds * gainOf(body, overhead);
    } else if (name === "reduce") total += elementsOf(inputs);
    else if (!primitive.rearranges) total += elementsOf(outputs);
    // The host takes part in a `while`, and a factorisation has too little to do side by side.
    total -= overhead > 0 && (name === "while" || name in factorisationCalls) ? roundTrip() : overhead;
  }
  return total;
}

/** The scans whose `plannedSteps` is an input of the graph, each with that input's position. */
function plannedScans({ inputs, equations }: Graph): [Equation, number][] {
  return equations.flatMap((equation): [Equation, number][] => {
    const source = equation.primitive.name === "scan" ? equation.inputs.at(-1)?.source : null;
    const position = source?.primitive.name === "plannedSteps" ? inputs.indexOf(source.inputs[1]) : -1;
    return position < 0 ? [] : [[equation, position]];
  });
}

/** For each graph its latest verdict, and the planned steps that this was for. */
const verdicts = new WeakMap<Graph, { scans: [Equation, number][]; limits: string; isWorthIt: boolean }>();

/** Whether a graph is float32 work that is big enough to pay for a GPU. */
export function isWorthAGpu(graph: Graph, inputs: readonly Storage[] = []): boolean {
  const latest = verdicts.get(graph);
  const scans = latest?.scans ?? plannedScans(graph);
  const expected = scans.map(([scan, position]): [Equation, number] => {
    const input = inputs[position];
    return [scan, isOnHost(input) ? input[0] : Infinity];
  });
  const limits = expected.map(([, limit]) => limit).join();
  if (latest?.limits === limits) return latest.isWorthIt;
  const cost = roundTrip() + PER_ELEMENT_SENT * elementsOf([...graph.inputs, ...graph.outputs]);
  const isWorthIt = gainOf(graph, PER_OPERATION, new Map(expected)) > cost && !hasFloat64(graph);
  verdicts.set(graph, { scans, limits, isWorthIt });
  return isWorthIt;
}
