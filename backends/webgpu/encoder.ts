import { arrayTypes, type DType, type HostArray } from "../../core/dtype.ts";
import { tally } from "../tally.ts";
import { MAX_WORK } from "./phase.ts";
import { type Pool, Usage } from "./pool.ts";

/** Some elements in a device buffer. `offset` is in bytes. */
export interface Region {
  readonly buffer: GPUBuffer;
  readonly offset: number;
  readonly dtype: DType;
  readonly size: number;
}

/** Some watchdogs time a whole submission. */
const MAX_SUBMITTED_WORK = 4 * MAX_WORK;
const MAX_SUBMITTED_LAUNCHES = 8192;
/** Regions are read together up to this size. */
const MAX_STAGING_BYTES = 2 ** 26;

/** Collects commands, and submits them when the host needs a result or when they have grown long. */
export class Encoder {
  readonly #device: GPUDevice;
  readonly #pool: Pool;
  #commands: GPUCommandEncoder | undefined;
  #pass: GPUComputePassEncoder | undefined;
  #work = 0;
  #launches = 0;

  constructor(device: GPUDevice, pool: Pool) {
    this.#device = device;
    this.#pool = pool;
  }

  get isFull(): boolean {
    return this.#work >= MAX_SUBMITTED_WORK || this.#launches >= MAX_SUBMITTED_LAUNCHES;
  }

  launch(
    pipeline: GPUComputePipeline,
    bindings: GPUBindGroup,
    offset: number,
    groups: number,
    work: number,
  ): void {
    this.#pass ??= this.#outsidePass().beginComputePass();
    this.#pass.setPipeline(pipeline);
    this.#pass.setBindGroup(0, bindings, [offset]);
    this.#pass.dispatchWorkgroups(groups);
    this.#work += work;
    this.#launches++;
    tally.totals.dispatches++;
  }

  copy(from: Region, to: GPUBuffer, offset: number): void {
    if (from.size > 0)
      this.#outsidePass().copyBufferToBuffer(from.buffer, from.offset, to, offset, 4 * from.size);
  }

  /** Takes effect before every command that is not yet submitted. */
  upload(data: HostArray, to: GPUBuffer, offset: number): void {
    if (data.length > 0)
      this.#device.queue.writeBuffer(
        to,
        offset,
        data.buffer as ArrayBuffer,
        data.byteOffset,
        data.byteLength,
      );
  }

  submit(): void {
    if (!this.#commands) return;
    const commands = this.#outsidePass();
    this.abandon();
    this.#device.queue.submit([commands.finish()]);
    tally.totals.submissions++;
  }

  abandon(): void {
    [this.#commands, this.#pass, this.#work, this.#launches] = [undefined, undefined, 0, 0];
  }

  /** Submits, and waits until the device is done, so that the host never runs far ahead. */
  async drain(): Promise<void> {
    this.submit();
    await this.#device.queue.onSubmittedWorkDone();
  }

  /** The elements of some regions, after all commands so far. */
  async read(regions: readonly Region[]): Promise<HostArray[]> {
    const arrays: HostArray[] = [];
    while (arrays.length < regions.length) {
      const batch: Region[] = [];
      let bytes = 0;
      for (const region of regions.slice(arrays.length)) {
        if (batch.length > 0 && bytes + 4 * region.size > MAX_STAGING_BYTES) break;
        batch.push(region);
        bytes += 4 * region.size;
      }
      arrays.push(...(await this.#readTogether(batch, bytes)));
    }
    return arrays;
  }

  async #readTogether(regions: readonly Region[], bytes: number): Promise<HostArray[]> {
    const staging = this.#pool.take(bytes, Usage.mapRead | Usage.copyTarget);
    let end = 0;
    const starts = regions.map((region) => {
      this.copy(region, staging, end);
      end += 4 * region.size;
      return end - 4 * region.size;
    });
    this.submit();
    tally.totals.readBacks++;
    try {
      await staging.mapAsync(Usage.mapRead, 0, bytes);
      const mapped = staging.getMappedRange(0, bytes);
      return regions.map(({ dtype, size }, k) => new arrayTypes[dtype](mapped, starts[k], size).slice());
    } finally {
      staging.unmap();
      this.#pool.give(staging);
    }
  }

  #outsidePass(): GPUCommandEncoder {
    this.#pass?.end();
    this.#pass = undefined;
    this.#commands ??= this.#device.createCommandEncoder();
    return this.#commands;
  }
}
