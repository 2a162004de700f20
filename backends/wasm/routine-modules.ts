import { isShared, linearMemory } from "./linear-memory.ts";
import { routines as common } from "./routines.generated.ts";

/** The import of "memory", up to the flag that says whether it is shared. */
const MEMORY_IMPORT = "066d656d6f727902";

/** The bytes of a module of wasm/, for a memory that is shared or not. */
export function decodeRoutines(hex: string, forShared: boolean): Uint8Array<ArrayBuffer> {
  const text = forShared ? hex : hex.replace(`${MEMORY_IMPORT}03`, `${MEMORY_IMPORT}01`);
  return new Uint8Array(text.length / 2).map((_, k) => Number.parseInt(text.slice(2 * k, 2 * k + 2), 16));
}

const loaded = new Map<string, WebAssembly.Exports>();

export function loadRoutines(hex = common): WebAssembly.Exports {
  const exports =
    loaded.get(hex) ??
    new WebAssembly.Instance(new WebAssembly.Module(decodeRoutines(hex, isShared())), {
      env: { memory: linearMemory() },
    }).exports;
  loaded.set(hex, exports);
  return exports;
}
