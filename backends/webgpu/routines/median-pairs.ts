import { sizeOf } from "../../../core/shape.ts";
import type { Routine } from "../../compiler/plan.ts";
import { type Allocate, anywhereIn, LANES, type Memory, type Phase } from "../phase.ts";
import { read } from "../wgsl/types.ts";

/** 256 counts for the lower middle pair, 256 for the upper, and the count of zero distances. */
const BINS = 513;
const ROWS_PER_GROUP = 16;
/** For each middle pair: the known bytes of its distance, those of its number, and its rank among such pairs. */
const STATE = 3;

/**
 * Radix selection, which stores no distances. A pair's key is the bits of its distance followed by its number,
 * so that ties keep their order. Even rounds count the next byte of the keys that still match; odd rounds pick it.
 */
export function medianPairs(
  { specs: [{ shape }], inputs: [points], outputs: [ends] }: Routine,
  allocate: Allocate,
): Phase[] {
  const [n, d] = shape.slice(-2);
  const clouds = sizeOf(shape.slice(0, -2));
  const pairs = (n * (n - 1)) / 2;
  const parts = Math.ceil(n / ROWS_PER_GROUP);
  const numberBytes = Math.ceil(Math.log2(n * n) / 8);
  const counts = allocate("uint32", clouds * parts * BINS);
  const states = allocate("uint32", clouds * 2 * STATE);
  const state = (memory: Memory, which: string, field: number): string =>
    memory.word(states, `(2 * cloud + ${which}) * ${STATE} + ${field}`);

  const count = (memory: Memory): string => `
  for (var i = group % ${parts}; i < ${n}; i += ${parts}) {
    for (var j = i + 1 + lane; j < ${n}; j += ${LANES}) {
      var distance = 0.0;
      for (var k = 0; k < ${d}; k++) {
        let gap = ${read(memory, points, `(cloud * ${n} + i) * ${d} + k`)} - ${read(memory, points, `(cloud * ${n} + j) * ${d} + k`)};
        distance += gap * gap;
      }
      let key = vec2u(u32(sortKey(bitcast<u32>(distance))), u32(i * ${n} + j) << ${32 - 8 * numberBytes}u);
      if (byte == 0 && key.x == 0u) { atomicAdd(&bins[${BINS - 1}], 1u); }
      for (var which = 0; which < 2; which++) {
        if (all((key & known) == (vec2u(${state(memory, "which", 0)}, ${state(memory, "which", 1)}) & known))) {
          atomicAdd(&bins[256 * which + i32((key[byte / 4] >> shift) & 255u)], 1u);
        }
      }
    }
  }`;

  const pick = (memory: Memory): string => `
  var key = vec2u(${state(memory, "lane", 0)}, ${state(memory, "lane", 1)}) & known;
  var rank = ${state(memory, "lane", 2)};
  if (byte == 0) {
    // If the median is 0, that of the other distances is wanted. If there are none, the first pair will do.
    let zeros = atomicLoad(&bins[${BINS - 1}]);
    let skipped = select(0u, zeros, zeros > ${Math.floor(pairs / 2)}u);
    rank = select((skipped + ${pairs - 1}u + u32(lane)) / 2u, 0u, zeros == ${pairs}u);
  }
  var digit = 0;
  for (; digit < 255; digit++) {
    let inBin = atomicLoad(&bins[256 * lane + digit]);
    if (rank < inBin) { break; }
    rank -= inBin;
  }
  key |= select(vec2u(0u, u32(digit) << shift), vec2u(u32(digit) << shift, 0u), byte < 4);
  ${state(memory, "lane", 0)} = key.x;
  ${state(memory, "lane", 1)} = key.y;
  ${state(memory, "lane", 2)} = rank;
  let number = key.y >> ${32 - 8 * numberBytes}u;
  ${memory.word(ends, "4 * cloud + 2 * lane")} = number / ${n}u;
  ${memory.word(ends, "4 * cloud + 2 * lane + 1")} = number % ${n}u;`;

  const code = (memory: Memory): string => `let cloud = group / ${parts};
let byte = launch.round / 2;
let shift = u32(24 - 8 * (byte % 4));
let above = ~(0xffffffffu >> (24u - shift));
let known = select(vec2u(0xffffffffu, above), vec2u(above, 0u), byte < 4);
if (launch.round % 2 == 0) {${count(memory)}
  workgroupBarrier();
  for (var bin = lane; bin < ${BINS}; bin += ${LANES}) { ${memory.word(counts, `group * ${BINS} + bin`)} = atomicLoad(&bins[bin]); }
} else if (group % ${parts} == 0) {
  for (var bin = lane; bin < ${BINS}; bin += ${LANES}) {
    var total = 0u;
    for (var part = 0; part < ${parts}; part++) { total += ${memory.word(counts, `(group + part) * ${BINS} + bin`)}; }
    atomicStore(&bins[bin], total);
  }
  workgroupBarrier();
  if (lane < 2) {${pick(memory)}
  }
}`;
  return [
    {
      groups: clouds * parts,
      rounds: 2 * (4 + numberBytes),
      work: ROWS_PER_GROUP * Math.ceil(n / LANES / 2) * (6 * d + 40) + 1000,
      length: Infinity,
      declarations: `var<workgroup> bins: array<atomic<u32>, ${BINS}>;`,
      reads: anywhereIn(points, counts, states),
      writes: anywhereIn(ends, counts, states),
      code,
    },
  ];
}
