import { type Pool, Usage } from "./pool.ts";
import type { Program } from "./program.ts";

/** The scratch space that all programs share. It is as large as the largest so far has needed. */
export class Arena {
  readonly #pool: Pool;
  readonly #pages: GPUBuffer[] = [];

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  pagesFor({ pageBytes }: Program): GPUBuffer[] {
    return pageBytes.map((bytes, k) => {
      if (this.#pages[k]?.size >= bytes) return this.#pages[k];
      if (this.#pages[k]) this.#pool.discard(this.#pages[k]);
      this.#pages[k] = this.#pool.take(bytes, Usage.storage | Usage.copySource | Usage.copyTarget);
      return this.#pages[k];
    });
  }

  clear(): void {
    for (const page of this.#pages.splice(0)) this.#pool.discard(page);
  }
}
