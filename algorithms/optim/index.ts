/** Optimisers and schedules. */
export * as optim from "./library.ts";
export type { Optimizer } from "./optimizer.ts";
export type { Rate, Schedule } from "./schedules.ts";
