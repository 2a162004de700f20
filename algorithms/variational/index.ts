export { type DeepMarkov, fitDeepMarkov } from "./deep-markov.ts";
export { fitSteinMixture, type SteinMixture } from "./fit.ts";
export type { Guide } from "./guides.ts";
export * as guides from "./library.ts";
