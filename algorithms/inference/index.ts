export type { SampleCheckpoint } from "./checkpoint.ts";
export type { Fit, SampleProgress, SummaryRow } from "./fit.ts";
export type { ChainOptions, ChainState } from "./mcmc/chains.ts";
/** Markov chains as dynamics, and their diagnostics. */
export * as mcmc from "./mcmc/library.ts";
export type { SampleOptions } from "./options.ts";
export { sample } from "./sample.ts";
