export type { Setting, Warning } from "./arguments.ts";
export * from "./discrepancies/index.ts";
export * from "./dynamics/index.ts";
export * from "./kernels/index.ts";
export * from "./learning/index.ts";
export * from "./models/index.ts";
export * from "./optim/index.ts";
export * from "./saving/index.ts";
export * from "./targets/index.ts";
