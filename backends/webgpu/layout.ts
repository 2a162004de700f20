import { SteinflowError } from "../../core/errors.ts";
import { range } from "../../core/shape.ts";
import type { Buffer } from "../compiler/expression.ts";
import { bytesOf, planMemory } from "../compiler/memory.ts";
import { allSteps, type Plan, writesOf } from "../compiler/plan.ts";

/** Where a buffer lies in the arena. `offset` is in bytes. */
export type Place = Buffer & { readonly page: number; readonly offset: number };

export interface Limits {
  readonly maxStorageBufferBindingSize: number;
  readonly maxBufferSize: number;
  readonly maxStorageBuffersPerShaderStage: number;
  readonly maxComputeWorkgroupsPerDimension: number;
}

const ALIGNMENT = 16;

const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

function refuse(problem: string): never {
  throw new SteinflowError("limit", "webgpu", `${problem}. Work in batches, or call setBackend("wasm").`);
}

/** Places every buffer in an arena of as few pages as the device allows, or refuses by the name of the limit. */
export function layOut(plan: Plan, limits: Limits): { placeOf(buffer: Buffer): Place; pageBytes: number[] } {
  const limit =
    limits.maxBufferSize < limits.maxStorageBufferBindingSize
      ? "maxBufferSize"
      : "maxStorageBufferBindingSize";
  // Shaders count words in int32.
  const pageSize = Math.floor(Math.min(limits[limit], 2 ** 32) / ALIGNMENT) * ALIGNMENT;
  for (const buffer of [...plan.inputs, ...allSteps(plan.steps).flatMap(writesOf)]) {
    if (bytesOf(buffer) <= pageSize) continue;
    refuse(
      `an array of ${buffer.size} elements takes ${mebibytes(bytesOf(buffer))}, but this device's ${limit} is ${mebibytes(pageSize)}`,
    );
  }
  const { offsets, bytes } = planMemory(plan, ALIGNMENT, () => 0, pageSize);
  const pages = Math.max(1, Math.ceil(bytes / pageSize));
  if (pages > limits.maxStorageBuffersPerShaderStage) {
    refuse(
      `this computation needs ${pages} buffers of ${mebibytes(pageSize)} at once, but this device's maxStorageBuffersPerShaderStage is ${limits.maxStorageBuffersPerShaderStage}`,
    );
  }
  return {
    pageBytes: range(pages).map((page) => Math.min(pageSize, bytes - page * pageSize)),
    placeOf(buffer) {
      const address = buffer.size === 0 ? 0 : (offsets.get(buffer) as number);
      return { ...buffer, page: Math.floor(address / pageSize), offset: address % pageSize };
    },
  };
}
