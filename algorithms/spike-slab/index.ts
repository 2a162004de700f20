export * as spikeSlab from "./library.ts";
export type { VariableSelection } from "./selection.ts";
