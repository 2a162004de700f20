import { node } from "../node-process.ts";

/** The WebGPU of a browser, or of a runtime that has it built in. */
export const builtInGpu = (): GPU | undefined => (globalThis as { navigator?: Navigator }).navigator?.gpu;

/** Through these, Linux drivers reach a GPU: most, NVIDIA's, and that of the Windows subsystem. */
const LINUX_DEVICES = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg"];

/** Why there can be no hardware adapter, if that is plain without loading anything. */
export function whyNoHardware(): string | undefined {
  if (builtInGpu()) return undefined;
  const fs = node?.getBuiltinModule?.("node:fs");
  if (!fs) return "this browser has no WebGPU";
  if (node?.platform !== "linux" || LINUX_DEVICES.some((path) => fs.existsSync(path))) return undefined;
  return "this machine has no GPU";
}
