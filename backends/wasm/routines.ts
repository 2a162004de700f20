import { bytesPerElement, type DType } from "../../core/dtype.ts";
import { type Spec, sizeOf, splitAt } from "../../core/shape.ts";

/** A call of one export of wasm/: `name(...inputs, ...outputs, scratch, ...integers)`. */
export interface RoutineCall {
  name: string;
  /** The routine assumes nothing about the contents of its scratch space. */
  scratchBytes: number;
  integers: number[];
}

// Signed and unsigned integers add alike.
const suffixes: Record<DType, string> = {
  float32: "F32",
  float64: "F64",
  int32: "I32",
  uint32: "I32",
  bool: "I32",
};

function cumsum([x]: readonly Spec[], { axis, reverse }: { axis: number; reverse: boolean }): RoutineCall {
  const [outer, length, inner] = splitAt(x.shape, axis);
  return {
    name: `cumsum${suffixes[x.dtype]}`,
    scratchBytes: 8 * inner,
    integers: [outer, length, inner, Number(reverse)],
  };
}

function argsort([x]: readonly Spec[]): RoutineCall {
  const [rows, length] = splitAt(x.shape, x.shape.length - 1);
  return {
    name: `argsort${x.dtype === "uint32" ? "U32" : suffixes[x.dtype]}`,
    scratchBytes: length * (2 * bytesPerElement(x.dtype) + 4) + 1024,
    integers: [rows, length],
  };
}

function scatterAdd([base, indices]: readonly Spec[]): RoutineCall {
  const axis = indices.shape.length - 1;
  const [batches, rows, width] = splitAt(base.shape, axis);
  return {
    name: `scatterAdd${suffixes[base.dtype]}`,
    scratchBytes: 0,
    integers: [batches, rows, indices.shape[axis], width],
  };
}

function medianPairs([points]: readonly Spec[]): RoutineCall {
  const [n, d] = points.shape.slice(-2);
  const pairs = (n * (n - 1)) / 2;
  // This many samples balance the cost of sampling against that of selecting among those kept.
  const samples = pairs <= 1024 ? 0 : Math.min(Math.ceil(pairs ** (2 / 3) / 2), 2 ** 20);
  // Twice the number of distances that the bracket is expected to hold.
  const room = samples === 0 ? pairs : Math.min(Math.ceil((6 * pairs) / Math.sqrt(samples)), 2 ** 21);
  const elements = (d + 2) * (n + 16) + 2 * room + 16;
  return {
    name: `medianPairs${suffixes[points.dtype]}`,
    scratchBytes: elements * bytesPerElement(points.dtype) + 4 * n,
    integers: [sizeOf(points.shape.slice(0, -2)), n, d, samples, room],
  };
}

/** A routine of wasm/linalg, on matrices [..., m, n]. Its scratch space is counted in float64 numbers. */
function matrixCall(name: string, a: Spec, scratch: number, sizes: number[]): RoutineCall {
  const count = sizeOf(a.shape.slice(0, -2));
  return { name, scratchBytes: 8 * scratch, integers: [bytesPerElement(a.dtype), count, ...sizes] };
}

const onSquare =
  (name: string, scratch: (n: number) => number) =>
  ([a]: readonly Spec[]): RoutineCall => {
    const [n] = a.shape.slice(-1);
    return matrixCall(name, a, scratch(n), [n]);
  };

const onTall =
  (name: string, scratch: (m: number, n: number) => number) =>
  ([a]: readonly Spec[]): RoutineCall => {
    const [m, n] = a.shape.slice(-2);
    return matrixCall(name, a, scratch(m, n), [m, n]);
  };

const svdScratch = (m: number, n: number): number => n * (2 * m + 3 * n + 1);

function solve([a, b]: readonly Spec[], { part, guarded }: { part: string; guarded: boolean }): RoutineCall {
  const [n, width] = b.shape.slice(-2);
  return matrixCall("solve", a, n * (n + width) + width, [
    n,
    width,
    ["upper", "lower", "full"].indexOf(part),
    Number(guarded),
  ]);
}

/** The primitives that run as a fixed kernel, by name. */
// biome-ignore lint/suspicious/noExplicitAny: each primitive has its own type of parameters
export const routineCalls: Record<string, (inputs: readonly Spec[], params: any) => RoutineCall> = {
  cumsum,
  argsort,
  scatterAdd,
  medianPairs,
  cholesky: onSquare("cholesky", (n) => n * n),
  solve,
  logdet: onSquare("logdet", (n) => n * n + 1),
  qr: onTall("qr", (m, n) => n * (2 * m + n)),
  eigh: onSquare("eigh", (n) => 2 * n * (n + 1)),
  svd: onTall("svd", svdScratch),
  pseudoInverse: onTall("pseudoInverse", svdScratch),
};
