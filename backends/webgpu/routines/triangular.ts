import type { Routine } from "../../compiler/plan.ts";
import { anywhereIn, groupsFor, LANES, type Memory, type Phase, powerOfTwoFrom } from "../phase.ts";
import { read, write } from "../wgsl/types.ts";

/** A matrix is the work of one workgroup at most, so larger ones are better off on WASM. */
const MAX_ORDER = 256;

/** Column by column, with a lane for each row. A matrix that is not finite and positive definite gives NaN. */
export function cholesky({
  specs: [{ shape }],
  inputs: [a],
  outputs: [lower],
}: Routine): Phase[] | undefined {
  const [n] = shape.slice(-1);
  if (n > MAX_ORDER) return undefined;
  const count = a.size / (n * n);
  const lanes = Math.min(powerOfTwoFrom(n), LANES);
  const at = (i: string, j: string): string => `corner + ${i} * ${n} + ${j}`;
  const code = (memory: Memory): string => {
    const entry = (i: string, j: string): string => read(memory, lower, at(i, j));
    return `let corner = thread / ${lanes} * ${n * n};
let rows = select(0, ${n}, thread < ${count * lanes});
for (var j = 0; j < ${n}; j++) {
  if (rows > 0) {
    var square = ${read(memory, a, at("j", "j"))};
    for (var k = 0; k < j; k++) { square -= ${entry("j", "k")} * ${entry("j", "k")}; }
    let pivot = choose(isFinite(square) & (square > 0.0), squareRoot(square), special(0x7fc00000u));
    for (var i = lane % ${lanes}; i < rows; i += ${lanes}) {
      var rest = 0.5 * ${read(memory, a, at("i", "j"))} + 0.5 * ${read(memory, a, at("j", "i"))};
      for (var k = 0; k < j && i > j; k++) { rest -= ${entry("i", "k")} * ${entry("j", "k")}; }
      ${write(memory, lower, at("i", "j"), "choose(i > j, divide(rest, pivot), choose(i == j, pivot, 0.0))")}
    }
  }
  storageBarrier();
}
var hasFailed = false;
for (var j = 0; j < rows; j++) { hasFailed |= isNan(${entry("j", "j")}); }
storageBarrier();
for (var k = lane % ${lanes}; hasFailed && k < ${n * n}; k += ${lanes}) { ${memory.word(lower, "corner + k")} = 0x7fc00000u; }`;
  };
  const work = 4 * n * n * (1 + n / lanes);
  return [
    {
      groups: groupsFor(count * lanes),
      work,
      length: 80,
      reads: anywhereIn(a),
      writes: anywhereIn(lower),
      code,
    },
  ];
}

/** Substitution, with a thread for each right-hand side. */
export function solve({ specs, params, inputs: [a, b], outputs: [x] }: Routine): Phase[] | undefined {
  const { part, guarded } = params as { part: string; guarded: boolean };
  const [n, width] = specs[1].shape.slice(-2);
  if (part === "full" || n > MAX_ORDER) return undefined;
  const rowOf = (step: string): string => (part === "lower" ? step : `${n - 1} - ${step}`);
  const code = (memory: Memory): string => `if (thread < ${b.size / n}) {
  let corner = thread / ${width} * ${n * n};
  let column = thread / ${width} * ${n * width} + thread % ${width};
  var isZero = ${guarded};
  for (var i = 0; isZero && i < ${n}; i++) { isZero = magnitude(${read(memory, b, `column + i * ${width}`)}) == 0u; }
  for (var done = 0; done < ${n}; done++) {
    let i = ${rowOf("done")};
    var rest = ${read(memory, b, `column + i * ${width}`)};
    for (var k = 0; k < done; k++) {
      let j = ${rowOf("k")};
      rest -= ${read(memory, a, `corner + i * ${n} + j`)} * ${read(memory, x, `column + j * ${width}`)};
    }
    ${write(memory, x, `column + i * ${width}`, `choose(isZero, 0.0, divide(rest, ${read(memory, a, `corner + i * ${n + 1}`)}))`)}
  }
}`;
  return [
    {
      groups: groupsFor(b.size / n),
      work: 4 * n * n,
      length: 60,
      reads: anywhereIn(a, b),
      writes: anywhereIn(x),
      code,
    },
  ];
}
