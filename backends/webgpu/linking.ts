import { type Pool, Usage } from "./pool.ts";
import type { Program } from "./program.ts";

/** The alignment of a uniform's offset that every device accepts. */
export const PART_BYTES = 256;
/** `GPUShaderStage.COMPUTE`. */
const COMPUTE = 4;

/** A program that a device has compiled. */
export interface Linked {
  readonly pipelines: readonly GPUComputePipeline[];
  /** Binds these pages of the arena, and the table of the program's launches. */
  bindingsFor(pages: readonly GPUBuffer[]): GPUBindGroup;
}

export async function link(device: GPUDevice, { shaders, parts, pageBytes }: Program): Promise<Linked> {
  const kinds: GPUBufferBindingLayout[] = [
    { type: "uniform", hasDynamicOffset: true },
    ...pageBytes.map(() => ({ type: "storage" as const })),
  ];
  const bindingLayout = device.createBindGroupLayout({
    entries: kinds.map((buffer, binding) => ({ binding, visibility: COMPUTE, buffer })),
  });
  const layout = device.createPipelineLayout({ bindGroupLayouts: [bindingLayout] });
  const pipelines = await Promise.all(
    shaders.map((code) =>
      device.createComputePipelineAsync({
        layout,
        compute: { module: device.createShaderModule({ code }), entryPoint: "main" },
      }),
    ),
  );

  const words = new Int32Array((Math.max(parts.length, 1) * PART_BYTES) / 4);
  for (const [k, part] of parts.entries()) words.set(part, (k * PART_BYTES) / 4);
  const table = device.createBuffer({ size: words.byteLength, usage: Usage.uniform | Usage.copyTarget });
  device.queue.writeBuffer(table, 0, words);

  let bound: { pages: readonly GPUBuffer[]; group: GPUBindGroup } | undefined;
  return {
    pipelines,
    bindingsFor(pages) {
      if (bound?.pages.every((page, k) => page === pages[k])) return bound.group;
      const resources = [
        { buffer: table, size: 16 },
        ...pages.map((buffer, k) => ({ buffer, size: Math.max(pageBytes[k], 4) })),
      ];
      const entries = resources.map((resource, binding) => ({ binding, resource }));
      bound = { pages, group: device.createBindGroup({ layout: bindingLayout, entries }) };
      return bound.group;
    },
  };
}

/** The scratch space that all programs share. It is as large as the largest so far has needed. */
export class Arena {
  private readonly pool: Pool;
  private readonly pages: GPUBuffer[] = [];

  constructor(pool: Pool) {
    this.pool = pool;
  }

  pagesFor({ pageBytes }: Program): GPUBuffer[] {
    return pageBytes.map((bytes, k) => {
      if (this.pages[k]?.size >= bytes) return this.pages[k];
      if (this.pages[k]) this.pool.discard(this.pages[k]);
      this.pages[k] = this.pool.take(bytes, Usage.storage | Usage.copySource | Usage.copyTarget);
      return this.pages[k];
    });
  }

  clear(): void {
    for (const page of this.pages.splice(0)) this.pool.discard(page);
  }
}
