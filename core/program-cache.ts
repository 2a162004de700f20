import type { Graph } from "./graph.ts";

const MAX_PROGRAMS = 256;

/** What is remembered about one structure of graph. */
export interface CachedProgram {
  /** Back ends hang compiled code on this object, and lose it when the entry is evicted. */
  readonly graph: Graph;
  /** Ids of the intermediate values that later reads have needed again. */
  readonly worthKeeping: Set<number>;
}

const cache = new Map<string, CachedProgram>();

/** The entry for graphs of this structure. The least recently used entry makes room. */
export function cachedProgram(graph: Graph): CachedProgram {
  const entry = cache.get(graph.key) ?? { graph, worthKeeping: new Set() };
  cache.delete(graph.key);
  cache.set(graph.key, entry);
  if (cache.size > MAX_PROGRAMS) cache.delete(cache.keys().next().value as string);
  return entry;
}

export const cachedProgramCount = (): number => cache.size;
