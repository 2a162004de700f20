export { cond } from "./cond.ts";
export { closureConvert } from "./custom/closure.ts";
export { customJvp, customVjp } from "./custom/rules.ts";
export { countEvaluations, markEvaluation } from "./evaluations.ts";
export { failedSolver } from "./failed-solver.ts";
export { type GradOptions, grad, valueAndGrad, vjp } from "./grad.ts";
export type { CgOptions } from "./implicit/conjugate-gradients.ts";
export { findRoot } from "./implicit/find-root.ts";
export { jit } from "./jit.ts";
export { jvp } from "./jvp.ts";
/** Factorisations and solvers. */
export * as linalg from "./linalg.ts";
export { countOperations, type OperationCount } from "./operations.ts";
export {
  divergence,
  hessian,
  hvp,
  type JacobianOptions,
  jacobian,
  laplacian,
  stopGradient,
  type TraceOptions,
} from "./operators.ts";
export { type PairwiseOptions, pairwise } from "./pairwise/pairwise.ts";
export { checkpoint, type ScanOptions, scan } from "./scan/scan.ts";
export { type InAxes, vmap } from "./vmap.ts";
export { type WhileOptions, whileLoop } from "./while-loop.ts";
