import { SteinflowError } from "../../core/errors.ts";
import { MAX_PAGES } from "./assembler.ts";
import { PANEL_BYTES } from "./tiling.ts";

// One memory serves every program, as scratch space: results are copied out into ordinary typed arrays. It holds
// the routines' static data, then the threads' control words, then a panel for each thread, then the arena.
const PAGE = 1 << 16;
export const MAX_THREADS = 32;
export const CONTROL_START = PAGE;
export const panelOf = (thread: number): number => 2 * PAGE + thread * PANEL_BYTES;
export const ARENA_START = 2 * PAGE + MAX_THREADS * PANEL_BYTES;

let memory: WebAssembly.Memory | undefined;

/** Browsers allow shared memory only on pages that are cross-origin isolated. */
export const isShared = (): boolean =>
  typeof SharedArrayBuffer !== "undefined" &&
  (globalThis as { crossOriginIsolated?: boolean }).crossOriginIsolated !== false;

export function linearMemory(): WebAssembly.Memory {
  memory ??= new WebAssembly.Memory({
    initial: ARENA_START / PAGE + 1,
    maximum: MAX_PAGES,
    shared: isShared(),
  });
  return memory;
}

export const linearMemoryBytes = (): number => memory?.buffer.byteLength ?? 0;

function tooLarge(bytes: number, reason: string, cause?: unknown): SteinflowError {
  const message =
    `this computation needs ${Math.ceil(bytes / 2 ** 20)} MiB at once, but ${reason}. ` +
    "Work in batches, use pairwise for sums over pairs, or checkpoint a long gradient.";
  return new SteinflowError("limit", "read", message, { cause });
}

export function requireRoom(bytes: number): void {
  if (bytes > (MAX_PAGES - 256) * PAGE) throw tooLarge(bytes, "WebAssembly addresses only 4 GiB");
}

/** Grows the memory to at least `bytes`. */
export function reserve(bytes: number): void {
  const missing = bytes - linearMemory().buffer.byteLength;
  if (missing <= 0) return;
  try {
    linearMemory().grow(Math.ceil(missing / PAGE));
  } catch (cause) {
    throw tooLarge(bytes, "the runtime would not give that much", cause);
  }
}
