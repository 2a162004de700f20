export * as nn from "./library.ts";
export type { Network } from "./network.ts";
