// Dense linear algebra. Matrices lie in the last two axes; axes before them are batches.
import { apply, applyAll } from "./apply.ts";
import type { DType } from "./dtype.ts";
import { describe, SteinflowError } from "./errors.ts";
import { concat } from "./operations/arrange.ts";
import { requireTensor } from "./operations/promotion.ts";
import { choleskyPrimitive } from "./primitives/linalg/cholesky.ts";
import { eighPrimitive } from "./primitives/linalg/eigh.ts";
import { heightOf, transposed, widthOf } from "./primitives/linalg/matrix.ts";
import { qrPrimitive } from "./primitives/linalg/qr.ts";
import { logdetPrimitive, type Part, solveSharing } from "./primitives/linalg/solve.ts";
import { pseudoInversePrimitive, svdPrimitive } from "./primitives/linalg/svd.ts";
import { broadcastShapes, type Spec } from "./shape.ts";
import type { Tensor } from "./tensor.ts";

/** The dtype of a result: float64 if any operand is, else float32. */
export const floatTypeOf = (...operands: Spec[]): DType =>
  operands.some(({ dtype }) => dtype === "float64") ? "float64" : "float32";

function requireMatrix(operation: string, a: Tensor): Tensor {
  if (requireTensor(operation, a).shape.length >= 2) return a.astype(floatTypeOf(a));
  const message = `expected a matrix [..., m, n], but got ${describe(a)}. Reshape it to two axes or more.`;
  throw new SteinflowError("shape", operation, message);
}

export function requireSquare(operation: string, a: Tensor): Tensor {
  const matrix = requireMatrix(operation, a);
  if (heightOf(a) === widthOf(a)) return matrix;
  const message = `expected a square matrix [..., n, n], but got ${describe(a)}. Use lstsq, qr or svd for other shapes.`;
  throw new SteinflowError("shape", operation, message);
}

/** Calls `solver` on `a` and on `b` as matrices, with one dtype and with the batch axes of both on `b`. */
function withSides(
  operation: string,
  a: Tensor,
  b: Tensor,
  solver: (a: Tensor, b: Tensor) => Tensor,
): Tensor {
  const isVector = requireTensor(operation, b).shape.length === 1;
  const sides = isVector ? b.expandDims(1) : b;
  const m = heightOf(a);
  if (heightOf(sides) !== m) {
    const message = `the matrix ${describe(a)} needs a right-hand side [${m}] or [..., ${m}, k], but got ${describe(b)}. Put several vectors in columns, or use vmap.`;
    throw new SteinflowError("shape", operation, message);
  }
  const batch = broadcastShapes(
    operation,
    [a, sides].map(({ shape, dtype }) => ({ shape: shape.slice(0, -2), dtype })),
  );
  const dtype = floatTypeOf(a, b);
  const x = solver(a.astype(dtype), sides.astype(dtype).broadcastTo([...batch, m, widthOf(sides)]));
  return isVector ? x.squeeze(-1) : x;
}

function solvePart(operation: string, a: Tensor, b: Tensor, part: Part): Tensor {
  requireSquare(operation, a);
  return withSides(operation, a, b, (matrix, sides) => {
    const batch = sides.shape.slice(-matrix.shape.length, -2);
    return solveSharing(matrix.broadcastTo([...batch, ...matrix.shape.slice(-2)]), sides, {
      part,
      guarded: false,
    });
  });
}

/** The lower triangular L with LLᵀ = (A + Aᵀ)/2. Every entry is NaN if that is not positive definite. */
export function cholesky(a: Tensor): Tensor {
  return apply(choleskyPrimitive, [requireSquare("linalg.cholesky", a)], null);
}

/** x with Ax = b, reading only the lower triangle of A, or the upper one. b is a vector or has columns. */
export function solveTriangular(a: Tensor, b: Tensor, options: { lower?: boolean } = {}): Tensor {
  const isValid = typeof options === "object" && Object.keys(options).every((key) => key === "lower");
  if (!isValid) {
    const message = `the options are { lower: true } or { lower: false }, but got ${describe(options)}. To solve with a transpose, pass a.transpose().`;
    throw new SteinflowError("argument", "linalg.solveTriangular", message);
  }
  return solvePart("linalg.solveTriangular", a, b, (options.lower ?? true) ? "lower" : "upper");
}

/** x with Ax = b, by LU factors with row exchanges. b is a vector [n] or has columns, [..., n, k]. */
export function solve(a: Tensor, b: Tensor): Tensor {
  return solvePart("linalg.solve", a, b, "full");
}

/** log |det A|, for any square matrix. It is −∞ for a singular one. */
export function logdet(a: Tensor): Tensor {
  return apply(logdetPrimitive, [requireSquare("linalg.logdet", a)], null);
}

/** A = QR, thin: Q has min(m, n) orthonormal columns, and R is upper triangular with no negative diagonal entry. */
export function qr(a: Tensor): [q: Tensor, r: Tensor] {
  const matrix = requireMatrix("linalg.qr", a);
  const [m, n] = matrix.shape.slice(-2);
  if (m >= n) return applyAll(qrPrimitive, [matrix], null) as [Tensor, Tensor];
  const [q, r] = qr(matrix.slice(0, m, -1));
  return [q, concat([r, transposed(q).matmul(matrix.slice(m, n, -1))], -1)];
}

/**
 * The eigenvalues of (A + Aᵀ)/2, ascending, and its eigenvectors in columns, each with its largest entry
 * positive. Eigenvectors have no derivative where eigenvalues repeat: see docs/linear-algebra.md.
 */
export function eigh(a: Tensor): [values: Tensor, vectors: Tensor] {
  return applyAll(eighPrimitive, [requireSquare("linalg.eigh", a)], null) as [Tensor, Tensor];
}

/** A = U diag(s) Vᵀ, thin: there are min(m, n) singular values, descending. The third result is Vᵀ. */
export function svd(a: Tensor): [u: Tensor, s: Tensor, vt: Tensor] {
  const matrix = requireMatrix("linalg.svd", a);
  const isTall = heightOf(matrix) >= widthOf(matrix);
  const [u, s, v] = applyAll(svdPrimitive, [isTall ? matrix : transposed(matrix)], null);
  return isTall ? [u, s, transposed(v)] : [v, s, transposed(u)];
}

function pseudoInverse(a: Tensor): Tensor {
  if (heightOf(a) < widthOf(a)) return transposed(pseudoInverse(transposed(a)));
  return apply(pseudoInversePrimitive, [a], null);
}

/** The shortest x that minimises ‖Ax − b‖. Singular values as small as rounding errors count as zero. */
export function lstsq(a: Tensor, b: Tensor): Tensor {
  requireMatrix("linalg.lstsq", a);
  return withSides("linalg.lstsq", a, b, (matrix, sides) => pseudoInverse(matrix).matmul(sides));
}
