import type { Backend } from "../core/backend.ts";
import type { HostArray } from "../core/dtype.ts";
import { describe, requireCount, SteinflowError } from "../core/errors.ts";
import { tally } from "./counters.ts";
import { hasMulAdd } from "./wasm/assembler.ts";
import { runOnWasm } from "./wasm/backend.ts";
import { setThreads, threadCount } from "./wasm/threads.ts";

export type BackendName = "auto" | "wasm" | "webgpu";

export interface BackendInfo {
  name: "wasm" | "webgpu";
  /** Why this back end is in use. */
  reason: string;
  /** How many threads WASM may use. */
  threads: number;
  /** Whether WASM has a fused multiply-add here. */
  relaxedSimd: boolean;
}

/** Runs each graph on the back end that was chosen. */
export const selectedBackend: Backend = {
  execute(graph, inputs) {
    tally.totals.runs++;
    return runOnWasm(graph, inputs as HostArray[]);
  },
};

/** Chooses where graphs run from now on. */
export async function setBackend(name: BackendName, { threads }: { threads?: number } = {}): Promise<void> {
  if (name !== "auto" && name !== "wasm") {
    throw new SteinflowError(
      "argument",
      "setBackend",
      `${describe(name)} is not a back end. Use "auto" or "wasm".`,
    );
  }
  setThreads(threads === undefined ? undefined : requireCount("setBackend", "threads", threads, 1));
}

/** Which back end is in use, and why. */
export async function backendInfo(): Promise<BackendInfo> {
  return { name: "wasm", reason: "it is the only one", threads: threadCount(), relaxedSimd: hasMulAdd() };
}
