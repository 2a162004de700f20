import { linalg } from "../../autodiff/index.ts";
import { describe, eye, onesLike, SteinflowError, where } from "../../core/index.ts";
import type { Scored } from "../kernels/stein.ts";

/** Each does more than the one before: subtract the mean, divide by the sd, remove the correlations. */
export type Standardization = "none" | "center" | "scale" | "whiten";

/** Changes variables to y = W(x − mean), whose score is W⁻ᵀs (Srinivasan et al., Corollary D.1). */
export function standardize(operation: string, { point, score }: Scored, how: Standardization): Scored {
  if (!["none", "center", "scale", "whiten"].includes(how)) {
    const message = `standardize must be "none", "center", "scale" or "whiten", but got ${describe(how)}.`;
    throw new SteinflowError("argument", operation, message);
  }
  if (how === "none") return { point, score };
  const centered = point.sub(point.mean(0));
  if (how === "center") return { point: centered, score };

  const variance = centered.square().mean(0);
  const sd = where(variance.gt(0), variance, onesLike(variance)).sqrt();
  const scaled = { point: centered.div(sd), score: score.mul(sd) };
  if (how === "scale") return scaled;

  const [n, d] = point.shape;
  // The ridge keeps a constant or repeated column from breaking the factorisation.
  const ridge = eye(d, { dtype: point.dtype }).mul(point.dtype === "float64" ? 1e-10 : 1e-5);
  const root = linalg.cholesky(scaled.point.transpose().matmul(scaled.point).div(n).add(ridge));
  const inverse = linalg.solveTriangular(root, eye(d, { dtype: point.dtype }), { lower: true });
  return { point: scaled.point.matmul(inverse.transpose()), score: scaled.score.matmul(root) };
}
