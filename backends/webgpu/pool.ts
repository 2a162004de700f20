import { tally } from "../tally.ts";
import { powerOfTwoFrom } from "./phase.ts";

/** `GPUBufferUsage`, which is not a global in Node. */
export const Usage = { mapRead: 1, copySource: 4, copyTarget: 8, uniform: 64, storage: 128 } as const;

const MAX_IDLE_BYTES = 2 ** 27;
const MAX_IDLE_BUFFERS = 1024;

/** A power of two, or above 1 MiB a multiple of an eighth of one, so that little is wasted. */
function sizeClassOf(bytes: number): number {
  const unit = powerOfTwoFrom(Math.max(bytes, 256)) / (bytes > 2 ** 20 ? 8 : 1);
  return Math.max(1, Math.ceil(bytes / unit)) * unit;
}

/** Device buffers, reused. Commands run in order, so a buffer may be given back once its last use is submitted. */
export class Pool {
  readonly #device: GPUDevice;
  readonly #idle = new Map<string, GPUBuffer[]>();
  #idleBytes = 0;
  #idleCount = 0;

  constructor(device: GPUDevice) {
    this.#device = device;
  }

  take(bytes: number, usage: number): GPUBuffer {
    const size = Math.max(bytes, Math.min(sizeClassOf(bytes), this.#device.limits.maxBufferSize));
    const buffer = this.#idle.get(`${usage} ${size}`)?.pop();
    if (buffer) {
      this.#idleBytes -= size;
      this.#idleCount--;
      return buffer;
    }
    tally.totals.gpuBytes += size;
    return this.#device.createBuffer({ size, usage });
  }

  give(buffer: GPUBuffer): void {
    if (this.#idleBytes + buffer.size > MAX_IDLE_BYTES || this.#idleCount >= MAX_IDLE_BUFFERS) {
      this.discard(buffer);
      return;
    }
    const key = `${buffer.usage} ${buffer.size}`;
    if (!this.#idle.has(key)) this.#idle.set(key, []);
    this.#idle.get(key)?.push(buffer);
    this.#idleBytes += buffer.size;
    this.#idleCount++;
  }

  discard(buffer: GPUBuffer): void {
    tally.totals.gpuBytes -= buffer.size;
    buffer.destroy();
  }

  /** Frees the idle buffers. */
  drain(): void {
    for (const buffer of [...this.#idle.values()].flat()) this.discard(buffer);
    this.#idle.clear();
    this.#idleBytes = 0;
    this.#idleCount = 0;
  }
}
