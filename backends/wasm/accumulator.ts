import type { DType } from "../../core/dtype.ts";
import { identityOf, type Reducer } from "../compiler/plan.ts";
import type { Assembler } from "./assembler.ts";
import * as Simd from "./opcodes/simd.ts";
import { partOf, type Vector, type Vectors } from "./vectors.ts";

/** A sum moves into a float64 total after this many terms, so that its error does not grow with its length. */
export const SUM_BLOCK = 128;

/** The running result of one reduction, in vector registers. */
export class Accumulator {
  readonly #code: Assembler;
  readonly #vectors: Vectors;
  readonly #reduce: Reducer;
  readonly #dtype: DType;
  readonly #running: Vector;
  readonly #total: Vector | null;

  constructor(
    code: Assembler,
    vectors: Vectors,
    reduce: Reducer,
    dtype: DType,
    parts: number,
    terms: number,
  ) {
    this.#code = code;
    this.#vectors = vectors;
    this.#reduce = reduce;
    this.#dtype = dtype;
    const start = (type: DType): Vector =>
      Array.from({ length: type === "float64" ? parts : 1 }, () =>
        vectors.constant(type, identityOf(reduce)),
      );
    this.#running = start(dtype);
    this.#total = reduce === "sum" && terms > SUM_BLOCK ? start("float64") : null;
  }

  get #op(): string {
    return this.#reduce === "sum" ? "add" : this.#reduce;
  }

  /** Takes in a term. With `mask`, a bool vector, only its true lanes. */
  include(term: Vector, mask?: number): void {
    this.#running.forEach((running, part) => {
      const laneMask = mask === undefined ? undefined : this.#vectors.mask(mask, this.#dtype, part);
      this.#vectors.push(this.#op, this.#dtype, running, partOf(term, part));
      if (laneMask !== undefined) this.#code.get(running).get(laneMask).simd(Simd.select);
      this.#code.set(running);
    });
  }

  includeProduct(a: Vector, b: Vector): void {
    this.#running.forEach((running, part) => {
      this.#vectors.pushMulAdd(this.#dtype, partOf(a, part), partOf(b, part), running).set(running);
    });
  }

  /** Until then the running sum holds nothing, and needs no register. */
  startBlock(): void {
    if (!this.#total) return;
    for (const local of this.#running) this.#code.get(this.#vectors.constant(this.#dtype, 0)).set(local);
  }

  endBlock(): void {
    const total = this.#total;
    const vectors = this.#vectors;
    const running = this.#running;
    if (!total) return;
    const wide = vectors.convert(running, this.#dtype, "float64", total.length);
    for (const [part, local] of total.entries()) vectors.push("add", "float64", local, wide[part]).set(local);
  }

  /** The result in each lane; or, `acrossLanes`, the result of all four in the first. */
  result(acrossLanes: boolean): Vector {
    const dtype = this.#total ? "float64" : this.#dtype;
    let result = this.#total ?? this.#running;
    if (acrossLanes) {
      const combine = (a: number, b: number): number => this.#vectors.push(this.#op, dtype, a, b).keep();
      const turned = (x: number, lanes: number[]): number => this.#code.shuffle(x, x, lanes).keep();
      const pairs = combine(result[0], result[1] ?? turned(result[0], [1, 0, 3, 2]));
      result = [combine(pairs, turned(pairs, [2, 3, 0, 1]))];
    }
    return this.#vectors.convert(result, dtype, this.#dtype, result.length);
  }
}
