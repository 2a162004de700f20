export { entropySurrogate } from "./entropy.ts";
export type { LearnedScore, ScoreEstimator } from "./estimator.ts";
export * as estimators from "./library.ts";
export { hyvarinenScores, scoreMatchingLoss } from "./losses.ts";
