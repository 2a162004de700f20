import { type Backend, hostCopyOf, readStorage, type Storage } from "../core/backend.ts";
import type { HostArray } from "../core/dtype.ts";
import { describe, requireCount, SteinflowError } from "../core/errors.ts";
import type { Graph } from "../core/graph.ts";
import { setThreads, threadCount } from "./cpu/threads.ts";
import { deferred } from "./deferred.ts";
import { executableOf, type NativeInfo, type NativeUse, nativeInfo } from "./processor.ts";
import { tally } from "./tally.ts";
import { hasMulAdd } from "./wasm/assembler.ts";
import type { Device } from "./webgpu/adapter.ts";
import { whyNoHardware } from "./webgpu/presence.ts";
import { isWorthAGpu } from "./webgpu/worth.ts";

/**
 * `native` is `wasm` with its heavy kernels built by the system's C compiler. `auto` is a hardware GPU for float32
 * work that is big enough to pay for it, native kernels where they pay, and WASM for all else.
 */
export type BackendName = "auto" | "wasm" | "native" | "webgpu";

/** What `backendInfo` tells. */
export interface BackendInfo {
  /** Under `auto`, where large float32 work goes. */
  name: "wasm" | "webgpu";
  /** Why this back end is in use. */
  reason: string;
  /** The WebGPU adapter, if one is in use. */
  adapter?: string;
  /** How many threads WASM may use. */
  threads: number;
  /** Whether WASM has a fused multiply-add here. */
  relaxedSimd: boolean;
  /** Whether heavy kernels run as native code. `name` is "wasm" either way. `backendInfo` always gives it. */
  native?: NativeInfo;
}

let choice: BackendName = "auto";
/** The device, or why there is none; `undefined` until one was looked for. */
let device: Device | string | undefined;
let searching: Promise<void> | undefined;
let lastCall = 0;

/** Opens a device, unless there is one. Only now is the WebGPU back end loaded. */
function search(acceptsSoftware: boolean): Promise<void> {
  searching = Promise.resolve(searching).then(async () => {
    if (typeof device === "object" && device.gpu.loss === undefined) return;
    device = await import("./webgpu/adapter.ts")
      .then(({ openDevice }) => openDevice(acceptsSoftware))
      .catch((error: Error) => `WebGPU did not start (${error.message})`);
  });
  return searching;
}

/** The device for large work under `auto`, or why there is none; a promise while that is being found out. */
function hardware(): Device | string | Promise<void> {
  device ??= whyNoHardware();
  if (device === undefined) return searching ?? search(false);
  if (typeof device === "string") return device;
  if (device.gpu.loss !== undefined) return `the GPU was lost (${device.gpu.loss})`;
  if (device.gpu.refusal !== undefined) return `the GPU's driver refused a shader (${device.gpu.refusal})`;
  return device.isHardware ? device : `the only adapter, ${device.name}, is software`;
}

const pastLimits = new WeakSet<Graph>();

function automaticDevice(graph: Graph, inputs: readonly Storage[]): Device | Promise<void> | undefined {
  if (typeof device === "string" || pastLimits.has(graph) || !isWorthAGpu(graph, inputs)) return undefined;
  const found = hardware();
  if (typeof found === "string") return undefined;
  if (found instanceof Promise || found.gpu.canRun(graph)) return found;
  pastLimits.add(graph);
  return undefined;
}

function execute(graph: Graph, inputs: readonly Storage[], forced: Device | NativeUse): Storage[] {
  const gpu = forced === "once" || forced === "jitted" ? automaticDevice(graph, inputs) : undefined;
  const target = gpu ?? (typeof forced === "object" ? forced : executableOf(graph, forced));
  if (typeof target === "function") {
    const arrays = inputs.map(hostCopyOf);
    if (!arrays.includes(undefined)) return target(arrays as HostArray[]);
  } else if (!(target instanceof Promise) && inputs.every((input) => target.gpu.accepts(input))) {
    return target.gpu.execute(graph, inputs, gpu && ((arrays) => execute(graph, arrays, forced)));
  }
  return deferred(graph.outputs.length, async () => {
    const [arrays] = await Promise.all([Promise.all(inputs.map(readStorage)), target]);
    return execute(graph, arrays, forced);
  });
}

/** The device that `setBackend("webgpu")` opened. */
let chosenDevice: Device;

/** Runs each graph on the back end that was chosen. */
export const selectedBackend: Backend = {
  execute(graph, inputs, isJitted) {
    tally.totals.runs++;
    if (choice === "auto") return execute(graph, inputs, isJitted ? "jitted" : "once");
    return execute(
      graph,
      inputs,
      choice === "webgpu" ? chosenDevice : choice === "native" ? "always" : "never",
    );
  },
};

/**
 * Chooses where graphs run from now on; tensors move by themselves. `"webgpu"` takes any adapter, a software
 * one too, and rejects if there is none, which leaves the choice as it was. So does `"native"` with no C compiler.
 */
export async function setBackend(name: BackendName, options: { threads?: number } = {}): Promise<void> {
  if (name !== "auto" && name !== "wasm" && name !== "native" && name !== "webgpu") {
    const message = `${describe(name)} is not a back end. Use "auto", "wasm", "native" or "webgpu".`;
    throw new SteinflowError("argument", "setBackend", message);
  }
  if (typeof options !== "object" || !options || Object.keys(options).some((key) => key !== "threads")) {
    const message = `the options must be { threads }, but got ${describe(options)}.`;
    throw new SteinflowError("argument", "setBackend", message);
  }
  const threads =
    options.threads === undefined ? undefined : requireCount("setBackend", "threads", options.threads, 1);
  const call = ++lastCall;
  const refuse = (what: string, reason: string): never => {
    throw new SteinflowError(
      "backend",
      "setBackend",
      `${what} asked for, but ${reason}. Use "auto" or "wasm".`,
    );
  };
  if (name === "webgpu") {
    await search(true);
    if (typeof device !== "object") refuse("WebGPU was", device as string);
  } else if (name === "native") {
    const { available, reason } = await nativeInfo();
    if (!available) refuse("native kernels were", reason);
  }
  if (call !== lastCall) return;
  if (name === "webgpu") chosenDevice = device as Device;
  choice = name;
  setThreads(threads);
}

/** Which back end is in use, and why. Under `auto` this looks for an adapter and a C compiler, if no work has yet. */
export async function backendInfo(): Promise<BackendInfo> {
  if (choice === "auto") await hardware();
  const mayBeNative = choice === "auto" || choice === "native";
  const native = mayBeNative ? await nativeInfo() : { available: false, reason: `"${choice}" was asked for` };
  const wasm = { threads: threadCount(), relaxedSimd: hasMulAdd(), native };
  if (choice === "wasm" || choice === "native") return { name: "wasm", reason: "it was asked for", ...wasm };
  if (choice === "webgpu") {
    const { loss } = chosenDevice.gpu;
    const reason = `it was asked for${loss === undefined ? "" : `, but the device was lost (${loss})`}`;
    return { name: "webgpu", reason, adapter: chosenDevice.name, ...wasm };
  }
  const found = hardware() as Device | string;
  if (typeof found === "string") return { name: "wasm", reason: found, ...wasm };
  const reason = "there is a hardware GPU; small work and float64 stay on WASM";
  return { name: "webgpu", reason, adapter: found.name, ...wasm };
}
