import { splitAt } from "../../../core/shape.ts";
import type { Buffer } from "../../compiler/expression.ts";
import type { Routine } from "../../compiler/plan.ts";
import { type Allocate, anywhereIn, groupsFor, type Memory, type Phase } from "../phase.ts";
import { literal, read, write } from "../wgsl/types.ts";

/** The elements that one thread adds up. */
const BLOCK = 64;

/** The totals of blocks are summed up in the same way, and each block then starts from the total before it. */
function runningSums(
  x: Buffer,
  result: Buffer,
  shape: number[],
  reverse: boolean,
  allocate: Allocate,
): Phase[] {
  const [outer, length, inner] = shape;
  const blocks = Math.ceil(length / BLOCK);
  const threads = outer * blocks * inner;
  const overBlocks = (reads: Buffer[], target: Buffer, parts: (memory: Memory) => string[]): Phase => ({
    groups: groupsFor(threads),
    work: 8 * Math.min(length, BLOCK),
    length: 30,
    reads: anywhereIn(...reads),
    writes: anywhereIn(target),
    code(memory) {
      const [atElement, atEnd] = parts(memory);
      return `if (thread < ${threads}) {
  let block = thread / ${inner} % ${blocks};
  var total = ${literal(x.dtype, 0)};
  for (var k = block * ${BLOCK}; k < min((block + 1) * ${BLOCK}, ${length}); k++) {
    let place = (thread / ${blocks * inner} * ${length} + ${reverse ? `${length - 1} - k` : "k"}) * ${inner} + thread % ${inner};
    total += ${read(memory, x, "place")};
    ${atElement}
  }
  ${atEnd}
}`;
    },
  });
  if (blocks === 1)
    return [overBlocks([x], result, (memory) => [write(memory, result, "place", "total"), ""])];

  const [totals, starts] = [allocate(x.dtype, threads), allocate(x.dtype, threads)];
  const before = (memory: Memory): string =>
    `select(${literal(x.dtype, 0)}, ${read(memory, starts, `max(thread - ${inner}, 0)`)}, block > 0)`;
  return [
    overBlocks([x], totals, (memory) => ["", write(memory, totals, "thread", "total")]),
    ...runningSums(totals, starts, [outer, blocks, inner], false, allocate),
    overBlocks([x, starts], result, (memory) => [
      write(memory, result, "place", `${before(memory)} + total`),
      "",
    ]),
  ];
}

export function cumsum(
  { specs: [{ shape }], params, inputs, outputs }: Routine,
  allocate: Allocate,
): Phase[] {
  const { axis, reverse } = params as { axis: number; reverse: boolean };
  return runningSums(inputs[0], outputs[0], [...splitAt(shape, axis)], reverse, allocate);
}
