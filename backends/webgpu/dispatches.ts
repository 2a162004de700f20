import type { Access, Phase } from "./phase.ts";

/** Phases that run one after another in one shader. */
export interface Dispatch {
  readonly phases: Phase[];
  /** The phases that must wait for the other lanes of their workgroup. */
  readonly afterBarrier: Set<Phase>;
}

/** Longer shaders compile slowly, and run short of registers. */
const MAX_LENGTH = 600;
/** How many earlier dispatches are searched for one to join. */
const WINDOW = 16;
/** Beside this many workgroups, the cost of a dispatch is not worth saving. */
const MANY_GROUPS = 1024;

/** Who must have finished the earlier of two phases before a thread starts the later, from least to most. */
const Wait = { nobody: 0, thread: 1, group: 2, everybody: 3 } as const;

function waitBetween(earlier: Phase, later: Phase): number {
  const meeting = (writes: readonly Access[], others: readonly Access[]): number => {
    let wait: number = Wait.nobody;
    for (const { buffer, pattern } of others) {
      const stores = writes.filter((store) => store.buffer === buffer);
      if (stores.length === 0) continue;
      if (pattern === undefined || !stores.some((store) => store.pattern === pattern)) {
        return earlier.groups === 1 && later.groups === 1 ? Wait.group : Wait.everybody;
      }
      wait = Wait.thread;
    }
    return wait;
  };
  return Math.max(
    meeting(earlier.writes, [...later.reads, ...later.writes]),
    meeting(later.writes, earlier.reads),
  );
}

function hasRoom({ phases }: Dispatch, phase: Phase): boolean {
  const all = [...phases, phase];
  const length = all.reduce((total, member) => total + member.length, 0);
  return length <= MAX_LENGTH && all.every(({ rounds = 1 }) => rounds === 1);
}

/**
 * Packs phases into few dispatches. Workgroups cannot wait for each other, so a phase joins one that it depends
 * on only if each thread needs its own results alone, or if both run in a single workgroup.
 */
export function packed(phases: readonly Phase[]): Dispatch[] {
  const dispatches: Dispatch[] = [];
  for (const phase of phases) {
    let host: Dispatch | undefined;
    let needsBarrier = false;
    for (const dispatch of dispatches.slice(-WINDOW).reverse()) {
      const wait = Math.max(...dispatch.phases.map((earlier) => waitBetween(earlier, phase)));
      const isWorthIt = wait !== Wait.nobody || phase.groups < MANY_GROUPS;
      if (wait !== Wait.everybody && isWorthIt && hasRoom(dispatch, phase)) {
        [host, needsBarrier] = [dispatch, wait === Wait.group];
      }
      if (wait !== Wait.nobody) break;
    }
    if (host) host.phases.push(phase);
    else dispatches.push({ phases: [phase], afterBarrier: new Set() });
    if (needsBarrier) host?.afterBarrier.add(phase);
  }
  return dispatches;
}
