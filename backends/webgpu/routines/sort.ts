import { splitAt } from "../../../core/shape.ts";
import type { Buffer } from "../../compiler/expression.ts";
import type { Routine } from "../../compiler/plan.ts";
import { type Allocate, anywhereIn, groupsFor, type Memory, type Phase } from "../phase.ts";
import { read, write } from "../wgsl/types.ts";

/** Runs of this length are sorted by counting, and then merged. */
const RUN = 64;

/** WGSL for an integer that orders the element at a flat index. */
type Key = (memory: Memory, index: string) => string;

/**
 * Writes the stable order of each row of `x` to `order`. It is a merge sort in which every element finds its own
 * place, by a binary search in the neighbouring run.
 */
export function sortPhases(
  x: Buffer,
  length: number,
  keyAt: Key,
  order: Buffer,
  allocate: Allocate,
): Phase[] {
  const merges = Math.max(0, Math.ceil(Math.log2(length / RUN)));
  const spare = merges > 0 ? allocate("int32", x.size) : order;
  const forEach = (body: string): string => `if (thread < ${x.size}) {
  let own = thread % ${length};
  let row = thread - own;
  ${body}
}`;
  // The merges go to and fro, and the last must land in `order`.
  const [even, odd] = merges % 2 === 0 ? [order, spare] : [spare, order];
  const counting: Phase = {
    groups: groupsFor(x.size),
    work: 10 * Math.min(length, RUN),
    length: 40,
    reads: anywhereIn(x),
    writes: anywhereIn(even),
    code: (memory) =>
      forEach(`let key = ${keyAt(memory, "thread")};
  let start = own / ${RUN} * ${RUN};
  var place = start;
  for (var k = start; k < min(start + ${RUN}, ${length}); k++) {
    let other = ${keyAt(memory, "row + k")};
    place += i32((other < key) | ((other == key) & (k < own)));
  }
  ${write(memory, even, "row + place", "own")}`),
  };
  if (merges === 0) return [counting];

  const merge = (memory: Memory, from: Buffer, to: Buffer): string => `
    let item = ${read(memory, from, "thread")};
    let key = ${keyAt(memory, "row + item")};
    while (low < high) {
      let middle = (low + high) / 2;
      let other = ${keyAt(memory, `row + ${read(memory, from, "row + middle")}`)};
      if ((other < key) | ((other == key) & (neighbour < own))) { low = middle + 1; } else { high = middle; }
    }
    ${write(memory, to, "row + own / (2 * run) * (2 * run) + own % run + low - neighbour", "item")}`;
  const merging: Phase = {
    groups: groupsFor(x.size),
    rounds: merges,
    work: 40 * Math.log2(length),
    length: 80,
    reads: anywhereIn(x, even, odd),
    writes: anywhereIn(even, odd),
    code: (memory) =>
      forEach(`let run = ${RUN}i << u32(launch.round);
  let neighbour = ((own / run) ^ 1) * run;
  var low = neighbour;
  var high = min(neighbour + run, ${length});
  if (launch.round % 2 == 0) {${merge(memory, even, odd)}
  } else {${merge(memory, odd, even)}
  }`),
  };
  return [counting, merging];
}

export function argsort(
  { specs: [{ shape }], inputs: [x], outputs: [order] }: Routine,
  allocate: Allocate,
): Phase[] {
  const [, length] = splitAt(shape, shape.length - 1);
  const keyAt: Key = (memory, index) =>
    x.dtype === "float32" ? `sortKey(${memory.word(x, index)})` : read(memory, x, index);
  return sortPhases(x, length, keyAt, order, allocate);
}
