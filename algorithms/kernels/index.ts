export type { FittedKernel, Kernel } from "./kernel.ts";
export * as kernels from "./library.ts";
