export type { Deconvolution } from "./deconvolve.ts";
export * as dna from "./library.ts";
