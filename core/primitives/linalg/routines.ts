// The fixed kernels in wasm/linalg, and how to call them.
import { bytesPerElement } from "../../dtype.ts";
import type { OwnRoutine } from "../../primitive.ts";
import { sizeOf } from "../../shape.ts";
import { heightOf, widthOf } from "./matrix.ts";
import { routines } from "./routines.generated.ts";
import type { SolveParams } from "./solve.ts";

/** `sizes` is given the last operand's [..., m, n], and returns the float64 numbers of scratch space, then the integers. */
const onMatrices = <Params>(
  name: string,
  sizes: (m: number, n: number, params: Params) => number[],
): OwnRoutine<Params> => ({
  module: routines,
  call(inputs, params) {
    const a = inputs[inputs.length - 1];
    const [scratch, ...integers] = sizes(heightOf(a), widthOf(a), params);
    const count = sizeOf(a.shape.slice(0, -2));
    return { name, scratchBytes: 8 * scratch, integers: [bytesPerElement(a.dtype), count, ...integers] };
  },
});

const svdSizes = (m: number, n: number): number[] => [n * (2 * m + 3 * n + 1), m, n];

export const choleskyRoutine = onMatrices("cholesky", (n) => [n * n, n]);
export const logdetRoutine = onMatrices("logdet", (n) => [n * n + 1, n]);
export const eighRoutine = onMatrices("eigh", (n) => [2 * n * (n + 1), n]);
export const qrRoutine = onMatrices("qr", (m, n) => [n * (2 * m + n), m, n]);
export const svdRoutine = onMatrices("svd", svdSizes);
export const pseudoInverseRoutine = onMatrices("pseudoInverse", svdSizes);
export const solveRoutine = onMatrices("solve", (n, width, { part, guarded }: SolveParams) => [
  n * (n + width) + width,
  n,
  width,
  ["upper", "lower", "full"].indexOf(part),
  Number(guarded),
]);
