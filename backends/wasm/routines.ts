import { bytesPerElement, type DType } from "../../core/dtype.ts";
import type { RoutineCall } from "../../core/primitive.ts";
import { type Spec, sizeOf, splitAt } from "../../core/shape.ts";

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

/** The primitives that run as a fixed kernel of the common module, by name. */
// biome-ignore lint/suspicious/noExplicitAny: each primitive has its own type of parameters
export const routineCalls: Record<string, (inputs: readonly Spec[], params: any) => RoutineCall> = {
  cumsum,
  argsort,
  scatterAdd,
  medianPairs,
};
