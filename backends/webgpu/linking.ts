import { repeated } from "../../core/shape.ts";
import { Usage } from "./pool.ts";
import type { Program } from "./program.ts";
import { LAUNCH_BYTES } from "./wgsl/shader.ts";

/** `GPUShaderStage.COMPUTE`. */
const COMPUTE = 4;
const MAX_PIPELINES = 1024;

/** A program that a device has compiled. */
export interface Linked {
  readonly pipelines: readonly GPUComputePipeline[];
  /** Binds these pages of the arena, and the table of the program's launches. */
  bindingsFor(pages: readonly GPUBuffer[]): GPUBindGroup;
}

/** Compiles programs for a device. They share the pipelines of equal shaders. */
export class Linker {
  readonly #device: GPUDevice;
  /** By their code, in the order of their last use. */
  readonly #pipelines = new Map<string, GPUComputePipeline>();
  /** By the number of pages. */
  readonly #layouts: GPUBindGroupLayout[] = [];

  constructor(device: GPUDevice) {
    this.#device = device;
  }

  async link({ shaders, parts, pageBytes }: Program): Promise<Linked> {
    const device = this.#device;
    const layout = this.#layoutFor(pageBytes.length);
    const pipelines = await Promise.all(shaders.map((code) => this.#pipelineFor(code, layout)));

    const words = new Int32Array((Math.max(parts.length, 1) * LAUNCH_BYTES) / 4);
    for (const [k, part] of parts.entries()) words.set(part, (k * LAUNCH_BYTES) / 4);
    const table = device.createBuffer({ size: words.byteLength, usage: Usage.uniform | Usage.copyTarget });
    device.queue.writeBuffer(table, 0, words);

    let bound: { pages: readonly GPUBuffer[]; group: GPUBindGroup } | undefined;
    return {
      pipelines,
      bindingsFor(pages) {
        if (bound?.pages.every((page, k) => page === pages[k])) return bound.group;
        const resources = [
          { buffer: table, size: LAUNCH_BYTES },
          ...pages.map((buffer, k) => ({ buffer, size: Math.max(pageBytes[k], 4) })),
        ];
        const entries = resources.map((resource, binding) => ({ binding, resource }));
        bound = { pages, group: device.createBindGroup({ layout, entries }) };
        return bound.group;
      },
    };
  }

  #layoutFor(pages: number): GPUBindGroupLayout {
    const kinds: GPUBufferBindingLayout[] = [
      { type: "uniform", hasDynamicOffset: true },
      ...repeated(pages, { type: "storage" as const }),
    ];
    const entries = kinds.map((buffer, binding) => ({ binding, visibility: COMPUTE, buffer }));
    this.#layouts[pages] ??= this.#device.createBindGroupLayout({ entries });
    return this.#layouts[pages];
  }

  async #pipelineFor(code: string, bindings: GPUBindGroupLayout): Promise<GPUComputePipeline> {
    const device = this.#device;
    const pipelines = this.#pipelines;
    const pipeline =
      pipelines.get(code) ??
      (await device.createComputePipelineAsync({
        layout: device.createPipelineLayout({ bindGroupLayouts: [bindings] }),
        compute: { module: device.createShaderModule({ code }), entryPoint: "main" },
      }));
    pipelines.delete(code);
    pipelines.set(code, pipeline);
    if (pipelines.size > MAX_PIPELINES) pipelines.delete(pipelines.keys().next().value as string);
    return pipeline;
  }
}
