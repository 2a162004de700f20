// Built from eigh, a square root would have no derivative at repeated eigenvalues, such as the identity's.
import { eigh, requireSquare } from "../../core/linalg.ts";
import type { Primitive } from "../../core/primitive.ts";
import { reciprocal, scale, where } from "../../core/primitives/index.ts";
import { product, symmetricPart, transposed, widthOf } from "../../core/primitives/linalg/matrix.ts";
import type { Tensor } from "../../core/tensor.ts";
import { applySolution, type SolutionParams, solutionPrimitive } from "./solution.ts";
import { symmetricSolvePrimitive } from "./symmetric-solve.ts";

/** Y with XY + YX = B, for a symmetric X. In the basis of X's eigenvectors, it is a division. */
function solveLyapunov(x: Tensor, b: Tensor): Tensor {
  const [values, v] = eigh(x);
  const weights = reciprocal(values.expandDims(-1).add(values.expandDims(-2)));
  const solver = (side: Tensor): Tensor =>
    product(v, scale(weights, product(transposed(v), side, v)), transposed(v));
  return applySolution(symmetricSolvePrimitive, b, (y) => product(x, y).add(product(y, x)), solver);
}

/** X with XX = A, so that X dX + dX X = dA. */
const squareRootPrimitive: Primitive<SolutionParams> = /* @__PURE__ */ solutionPrimitive({
  name: "linalg.sqrtm",
  failure: "linalg.sqrtm got a matrix with a negative eigenvalue. Add a small multiple of the identity.",
  jvp: (_, [da], __, [x]) => [da && solveLyapunov(x, da)],
});

function rootByEigenvalues(a: Tensor): Tensor {
  const [values, v] = eigh(a);
  const epsilon = a.dtype === "float64" ? Number.EPSILON : 2 ** -23;
  const rounding = values.max(-1, { keepDims: true }).mul(epsilon * widthOf(a));
  const roots = where(values.lt(rounding.neg()), Number.NaN, values.maximum(0).sqrt());
  return v.mul(roots.expandDims(-2)).matmul(transposed(v));
}

/** The symmetric square root of (A + Aᵀ)/2. It is NaN if an eigenvalue is negative by more than rounding. */
export function sqrtm(a: Tensor): Tensor {
  const matrix = symmetricPart(requireSquare("linalg.sqrtm", a));
  if (matrix.size === 0) return matrix;
  return applySolution(squareRootPrimitive, matrix, (x) => x.matmul(x), rootByEigenvalues);
}
