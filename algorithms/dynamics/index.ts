export type { Dynamics, DynamicsState } from "./dynamics.ts";
/** The relatives of SVGD, and other rules for moving particles. */
export * as dynamics from "./library.ts";
export { type RunOptions, type RunResult, run } from "./run.ts";
export { NonFiniteError } from "./stops.ts";
export { steinDirection, svgd } from "./svgd.ts";
export { unroll } from "./unroll.ts";
