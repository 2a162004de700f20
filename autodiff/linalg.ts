// The public `linalg` namespace.
export { cholesky, eigh, logdet, lstsq, qr, solve, solveTriangular, svd } from "../core/linalg.ts";
export { cg } from "./implicit/conjugate-gradients.ts";
export { sqrtm } from "./implicit/square-root.ts";
