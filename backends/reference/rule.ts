import type { HostArray } from "../../core/dtype.ts";
import type { Graph } from "../../core/graph.ts";
import type { Spec } from "../../core/shape.ts";

/** A computed value. */
export interface Dense extends Spec {
  readonly data: HostArray;
}

export type Interpreter = (graph: Graph, inputs: readonly Dense[]) => Dense[];

/** What one primitive means, in plain loops: the elements of each output. `run` runs the graphs that it holds. */
export type Rule = (
  inputs: readonly Dense[],
  // biome-ignore lint/suspicious/noExplicitAny: each primitive has its own type of parameters
  params: any,
  outputs: readonly Spec[],
  run: Interpreter,
) => ArrayLike<number>[];
