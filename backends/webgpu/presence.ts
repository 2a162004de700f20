import { node } from "../node/host.ts";

/** The WebGPU of a browser, or of a runtime that has it built in. */
export const builtInGpu = (): GPU | undefined => (globalThis as { navigator?: Navigator }).navigator?.gpu;

/** Why there can be no hardware adapter, if that is plain without loading anything. */
export function whyNoHardware(): string | undefined {
  if (builtInGpu()) return undefined;
  if (!node) return "this browser has no WebGPU";
  return node.mayHaveGpu() ? undefined : "this machine has no GPU";
}
