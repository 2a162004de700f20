import { node } from "../node-process.ts";
import { Gpu } from "./backend.ts";
import { builtInGpu } from "./presence.ts";

export interface Device {
  /** That of its adapter. */
  readonly name: string;
  readonly isHardware: boolean;
  readonly gpu: Gpu;
}

/** The only limits that programs adapt to. For all others they keep to the defaults. */
const RAISED_LIMITS = [
  "maxBufferSize",
  "maxStorageBufferBindingSize",
  "maxStorageBuffersPerShaderStage",
] as const;

/** Dawn shuts down when this object is collected. */
let dawn: GPU | undefined;

/**
 * Where Vulkan has no usable driver, Dawn says so on standard error, from native code. So another process asks
 * first. This gives its complaint, or `undefined` if there is an adapter or if the question could not be put.
 */
function vulkanComplaint(): Promise<string | undefined> {
  const loaded = node?.getBuiltinModule?.("node:module").createRequire(node.execPath as string).cache ?? {};
  const addon = Object.keys(loaded).find((path) => path.endsWith("dawn.node"));
  if (node?.platform !== "linux" || !addon || node.versions?.electron) return Promise.resolve(undefined);
  const question = `globalThis.gpu = require(process.argv[1]).create([]);
    gpu.requestAdapter().then((adapter) => console.log(adapter ? "some" : "none"));`;
  return new Promise<string | undefined>((resolve) => {
    const options = { env: { ...node?.env, NODE_OPTIONS: "" }, timeout: 30_000 };
    node
      ?.getBuiltinModule?.("node:child_process")
      .execFile(node.execPath as string, ["-e", question, addon], options, (_, answer, complaint) =>
        resolve(answer.includes("none") ? complaint.trim().split("\n")[0] : undefined),
      );
  }).catch(() => undefined);
}

async function loadDawn(): Promise<GPU | string> {
  if (dawn) return dawn;
  if (!node?.versions?.node) return "this browser has no WebGPU";
  // A name that bundlers cannot follow, since the package is optional and native.
  const name = ["web", "gpu"].join("");
  let create: (options: string[]) => GPU;
  try {
    ({ create } = await import(/* @vite-ignore */ /* webpackIgnore: true */ name));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return code === "ERR_MODULE_NOT_FOUND"
      ? "the webgpu package is not installed (npm install webgpu)"
      : `the webgpu package did not load (${message})`;
  }
  const complaint = await vulkanComplaint();
  if (complaint !== undefined) return `there is no WebGPU adapter${complaint && ` (${complaint})`}`;
  dawn ??= create([]);
  return dawn;
}

/** A device of the best adapter, or why there is none. */
export async function openDevice(acceptsSoftware: boolean): Promise<Device | string> {
  const gpu = builtInGpu() ?? (await loadDawn());
  if (typeof gpu === "string") return gpu;
  // On Windows, Chromium ignores a preference and prints a warning about it.
  const mayPrefer = gpu === dawn || !navigator.userAgent?.includes("Windows");
  const adapter = await gpu.requestAdapter(mayPrefer ? { powerPreference: "high-performance" } : {});
  if (!adapter) return "there is no WebGPU adapter";
  const { vendor, architecture, description, isFallbackAdapter } = adapter.info ?? {};
  const name = description || [vendor, architecture].filter(Boolean).join(" ") || "unnamed";
  const isSoftware = /swiftshader|llvmpipe|lavapipe|basic render|\bwarp\b/i.test(
    `${architecture} ${description}`,
  );
  const isHardware = !isFallbackAdapter && !isSoftware;
  if (!isHardware && !acceptsSoftware) return `the only adapter, ${name}, is software`;
  const requiredLimits = Object.fromEntries(RAISED_LIMITS.map((limit) => [limit, adapter.limits[limit]]));
  return { name, isHardware, gpu: new Gpu(await adapter.requestDevice({ requiredLimits })) };
}
