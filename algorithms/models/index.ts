export type { Constraint } from "./constraint.ts";
export * as param from "./library.ts";
export type { Likelihood } from "./likelihood.ts";
export { defineModel, type Model, type ModelDefinition } from "./model.ts";
