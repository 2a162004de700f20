import { type Pool, Usage } from "./pool.ts";

/** Past either of these, the arrays that were used longest ago leave the device. */
const MAX_BYTES = 2 ** 29;
const MAX_COUNT = 1024;

interface Resident<Owner extends object> {
  readonly owner: WeakRef<Owner>;
  readonly buffer: GPUBuffer;
}

/**
 * The device buffers that hold the elements of arrays. One returns to the pool when its owner is collected.
 * The collector does not feel the weight of device memory, so the total is bounded as well.
 */
export class Residents<Owner extends object> {
  readonly #pool: Pool;
  readonly #byOwner = new WeakMap<Owner, Resident<Owner>>();
  /** In the order of their last use. */
  readonly #all = new Set<Resident<Owner>>();
  readonly #finalizer = new FinalizationRegistry<Resident<Owner>>((resident) => this.#remove(resident));
  #bytes = 0;

  constructor(pool: Pool) {
    this.#pool = pool;
  }

  bufferOf(owner: Owner): GPUBuffer | undefined {
    const resident = this.#byOwner.get(owner);
    if (!resident || !this.#all.delete(resident)) return undefined;
    this.#all.add(resident);
    return resident.buffer;
  }

  admit(owner: Owner, bytes: number): GPUBuffer {
    const resident = {
      owner: new WeakRef(owner),
      buffer: this.#pool.take(bytes, Usage.copySource | Usage.copyTarget),
    };
    this.#byOwner.set(owner, resident);
    this.#all.add(resident);
    this.#finalizer.register(owner, resident, resident);
    this.#bytes += resident.buffer.size;
    return resident.buffer;
  }

  release(owner: Owner): void {
    const resident = this.#byOwner.get(owner);
    if (resident) this.#remove(resident);
  }

  owners(): Owner[] {
    return [...this.#all].flatMap(({ owner }) => owner.deref() ?? []);
  }

  /** Once over a bound, the owners that must leave to get down to half of it. */
  excess(): Owner[] {
    if (this.#bytes <= MAX_BYTES && this.#all.size <= MAX_COUNT) return [];
    for (const resident of this.#all) if (!resident.owner.deref()) this.#remove(resident);
    const leaving: Owner[] = [];
    let [bytes, count] = [this.#bytes, this.#all.size];
    for (const { owner, buffer } of this.#all) {
      if (bytes <= MAX_BYTES / 2 && count <= MAX_COUNT / 2) break;
      leaving.push(owner.deref() as Owner);
      bytes -= buffer.size;
      count--;
    }
    return leaving;
  }

  #remove(resident: Resident<Owner>): void {
    if (!this.#all.delete(resident)) return;
    this.#finalizer.unregister(resident);
    this.#bytes -= resident.buffer.size;
    this.#pool.give(resident.buffer);
  }
}
