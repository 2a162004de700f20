export type { ChainOptions, ChainState } from "./mcmc/chains.ts";
export * as mcmc from "./mcmc/library.ts";
