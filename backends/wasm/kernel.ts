import { isFloat } from "../../core/dtype.ts";
import { range, sizeOf } from "../../core/shape.ts";
import { type Buffer, type Expr, type Index, inOrderOfUse } from "../compiler/expression.ts";
import { type Kernel, type Reducer, rootsOf, type Store } from "../compiler/plan.ts";
import { load, store } from "./access.ts";
import { Accumulator, SUM_BLOCK } from "./accumulator.ts";
import { Addresses, type Copy, END, PANEL, Scopes, START } from "./addresses.ts";
import { Assembler } from "./assembler.ts";
import * as Op from "./opcodes/scalar.ts";
import * as Simd from "./opcodes/simd.ts";
import * as Type from "./opcodes/types.ts";
import { type Stage, stagesOf } from "./stages.ts";
import { partsOf, type Tiling, widthOf } from "./tiling.ts";
import { Values } from "./values.ts";
import { type ConstantPool, partOf, type Vector, Vectors } from "./vectors.ts";

export interface Surroundings {
  readonly pool: ConstantPool;
  addressOf(buffer: Buffer): number;
  /** A function with the same parameters, which does the work again if a result is not finite. */
  readonly fallback?: number;
}

/** A reduction, and the factor that multiplies its result. */
interface Sum {
  readonly term: Expr;
  readonly reduce: Reducer;
  readonly factor?: Expr | "minus";
}

const keyOf = ({ term, reduce }: Sum): string => reduce + term.id;

export const emitKernel = (kernel: Kernel, tiling: Tiling, surroundings: Surroundings): Assembler =>
  new KernelWriter(kernel, tiling, surroundings).write();

/** Writes the loops of a kernel. */
class KernelWriter {
  readonly #code = new Assembler(3);
  readonly #scopes = new Scopes();
  readonly #vectors: Vectors;
  readonly #addresses: Addresses;
  readonly #values: Values;
  readonly #kernel: Kernel;
  readonly #tiling: Tiling;
  readonly #fallback: number | undefined;
  readonly #copies: Copy[];
  /** The two passes of a symmetric gradient often have the same sums, so there may be fewer than stores. */
  readonly #sums: Sum[];
  readonly #order: Expr[];
  readonly #sawNonFinite = this.#code.local(Type.v128);
  /** For each copy, those of the sums. */
  #accumulators: Accumulator[][] = [];

  constructor(kernel: Kernel, tiling: Tiling, { pool, addressOf, fallback }: Surroundings) {
    this.#kernel = kernel;
    this.#tiling = tiling;
    this.#fallback = fallback;
    this.#vectors = new Vectors(this.#code, pool);
    this.#addresses = new Addresses(this.#code, tiling, this.#scopes, addressOf);
    this.#values = new Values(this.#code, this.#vectors, tiling, this.#scopes, this.#addresses);
    this.#copies = tiling.levels.reduce<Copy[]>(
      (copies, level) => copies.flatMap((copy) => range(level.copies).map((k) => [...copy, k])),
      [[]],
    );
    const sums = kernel.stores.map((target) => this.#sumOf(target));
    this.#sums = [...new Map(sums.map((sum) => [keyOf(sum), sum])).values()];
    this.#order = inOrderOfUse(rootsOf(kernel.stores));
  }

  write(): Assembler {
    const code = this.#code;
    const fallback = this.#fallback;
    this.#body(0);
    if (fallback === undefined) return code;
    code.get(this.#sawNonFinite).simd(Simd.anyTrue);
    return code.when(() => code.get(START).get(END).get(PANEL).op(Op.call, fallback));
  }

  #isInner({ loops }: Expr): boolean {
    return loops >> this.#kernel.outer.length !== 0;
  }

  /** A sign leaves any sum, and a steady factor a sum whose result is checked. */
  #sumOf({ value, reduce }: Store): Sum {
    if (reduce !== "sum") return { term: value, reduce: reduce ?? "sum" };
    if (value.op === "neg") return { term: value.args[0], reduce, factor: "minus" };
    const k =
      value.op === "mul" && this.#fallback !== undefined
        ? value.args.findIndex((x) => !this.#isInner(x))
        : -1;
    return k < 0 ? { term: value, reduce } : { term: value.args[1 - k], reduce, factor: value.args[k] };
  }

  /** What happens inside `depth` loops, up to the innermost loop of a reduction. */
  #body(depth: number): void {
    const kernel = this.#kernel;
    const tiling = this.#tiling;
    const values = this.#values;
    this.#scopes.inside(() => {
      if (depth === tiling.levels.length) {
        this.#storeAll();
        return;
      }
      const here = this.#order.filter((expr) => values.depthOf(expr) === depth);
      for (const copy of this.#copies) for (const expr of here) values.of(expr, copy);
      if (depth === kernel.outer.length - 1 && tiling.packed.length > 0) this.#pack();
      if (depth < kernel.outer.length) this.#outerLoop(depth);
      else if (depth > kernel.outer.length) this.#innerLoop(depth);
      else this.#reduction(depth);
    });
  }

  /** Each result is stored as soon as it exists, which keeps few registers busy. */
  #storeAll(): void {
    for (const copy of this.#copies) {
      for (const target of this.#kernel.stores)
        this.#store(target, this.#values.compute(target.value, copy), copy);
    }
  }

  /** A last round that would run past the end moves back instead, and repeats a few iterations. */
  #outerLoop(depth: number): void {
    const code = this.#code;
    const level = this.#tiling.levels[depth];
    const width = widthOf(level);
    if (depth === 0) code.get(START).integer(width).op(Op.mul);
    else code.integer(0);
    const position = code.keep(Type.i32);
    code.loop(() => {
      if (level.extent % width === 0) code.get(position);
      else code.least(position, level.extent - width);
      code.set(this.#addresses.counters[depth]);
      this.#body(depth + 1);
      code.increase(position, width).get(position);
      if (depth === 0) code.get(END).integer(width).op(Op.mul);
      else code.integer(level.extent);
      code.op(Op.less);
    });
  }

  #reduction(depth: number): void {
    const code = this.#code;
    const vectors = this.#vectors;
    const kernel = this.#kernel;
    const tiling = this.#tiling;
    const sums = this.#sums;
    const [parts, terms] = [partsOf(tiling, -1), sizeOf(kernel.inner)];
    this.#accumulators = this.#copies.map(() =>
      sums.map(({ reduce, term }) => new Accumulator(code, vectors, reduce, term.dtype, parts, terms)),
    );
    this.#innerLoop(depth);
    const acrossLanes = tiling.laneLoop >= kernel.outer.length;
    for (const [c, copy] of this.#copies.entries()) {
      const totals = new Map(
        sums.map((sum, k) => [keyOf(sum), this.#accumulators[c][k].result(acrossLanes)]),
      );
      for (const target of kernel.stores) {
        const sum = this.#sumOf(target);
        this.#store(target, this.#scaled(sum, totals.get(keyOf(sum)) as Vector, copy), copy);
      }
    }
  }

  #scaled({ term: { dtype }, factor }: Sum, total: Vector, copy: Copy): Vector {
    const vectors = this.#vectors;
    if (!factor) return total;
    if (factor === "minus")
      return total.map((x) => vectors.push("sub", dtype, vectors.constant(dtype, 0), x).keep());
    return total.map((x, part) =>
      vectors.push("mul", dtype, x, partOf(this.#values.of(factor, copy), part)).keep(),
    );
  }

  #innerLoop(depth: number): void {
    const code = this.#code;
    const tiling = this.#tiling;
    const { extent, lanes } = tiling.levels[depth];
    const counter = this.#addresses.counters[depth];
    code.integer(0).set(counter);
    if (depth + 1 === tiling.levels.length) this.#blocks(counter, extent, lanes);
    else {
      code.loop(() => {
        this.#body(depth + 1);
        code.increase(counter, lanes).get(counter).integer(extent).op(Op.less);
      });
    }
  }

  /** The innermost loop of a reduction. */
  #blocks(counter: number, extent: number, lanes: number): void {
    const code = this.#code;
    const addresses = this.#addresses;
    const sums = this.#sums;
    const whole = extent - (extent % lanes);
    const terms = sums.map(({ term }) => term);
    const stages = this.#tiling.isStaged
      ? stagesOf(terms, (expr) => this.#isInner(expr))
      : [{ kept: [], sums: range(sums.length) }];
    const kept = stages.flatMap((stage) => stage.kept);
    const stop = code.local(Type.i32);
    const inBlock = (stage: Stage, addTerms: () => void): void => {
      const active = this.#accumulators.flatMap((all) => stage.sums.map((k) => all[k]));
      for (const accumulator of active) accumulator.startBlock();
      addTerms();
      for (const accumulator of active) accumulator.endBlock();
    };
    code.loop(() => {
      code.get(counter).set(addresses.blockStart);
      code
        .increase(counter, SUM_BLOCK * lanes)
        .least(counter, whole)
        .set(stop);
      for (const stage of stages) {
        const round = (): void => {
          this.#term(stage, kept);
          code.increase(counter, lanes);
        };
        code.get(addresses.blockStart).set(counter);
        // With the test at the end, V8 moves the arithmetic behind it and spills all that was loaded.
        inBlock(stage, () => code.loopWhile(() => code.get(counter).get(stop).op(Op.less), round));
        for (const expr of stage.kept)
          this.#values.handedOn.set(expr, (copy) => addresses.kept(expr, kept, copy));
      }
      code.get(counter).integer(whole).op(Op.less);
    });
    if (whole === extent) return;
    // The last vector overlaps the one before, so the lanes that were counted there are masked.
    code.integer(extent - lanes).set(counter);
    const isNew = range(4).map((lane) => (extent - lanes + lane >= whole ? -1 : 0));
    inBlock(stages[0], () => this.#term(stages[0], kept, this.#vectors.lanes("int32", isNew)));
  }

  /** One iteration of a stage. */
  #term(stage: Stage, kept: readonly Expr[], mask?: number): void {
    const code = this.#code;
    const values = this.#values;
    this.#scopes.inside(() => {
      for (const [c, copy] of this.#copies.entries()) {
        const compute = (expr: Expr): Vector => values.compute(expr, copy);
        for (const expr of stage.kept) store(code, this.#addresses.kept(expr, kept, copy), compute(expr));
        for (const k of stage.sums) {
          const [{ term, reduce }, accumulator] = [this.#sums[k], this.#accumulators[c][k]];
          const isProduct = reduce === "sum" && term.op === "mul" && !values.handedOn.has(term);
          if (isProduct && mask === undefined)
            accumulator.includeProduct(compute(term.args[0]), compute(term.args[1]));
          else accumulator.include(compute(term), mask);
        }
      }
    });
  }

  #pack(): void {
    const code = this.#code;
    const tiling = this.#tiling;
    const addresses = this.#addresses;
    const depth = tiling.levels.length;
    const [counter, { extent }] = [addresses.counters[depth - 1], tiling.levels[depth - 1]];
    const copyOver = (): void => {
      for (const expr of tiling.packed) {
        for (const copy of this.#copies.filter((numbers) => numbers[depth - 2] === 0)) {
          const vector = load(code, this.#values.access(expr.buffer as Buffer, expr.index as Index, copy));
          store(code, addresses.packed(expr, copy), vector);
        }
      }
    };
    code.integer(0).set(counter);
    code.loop(() => {
      this.#scopes.inside(copyOver);
      code.increase(counter, 1).get(counter).integer(extent).op(Op.less);
    });
  }

  #store({ buffer, index }: Store, vector: Vector, copy: Copy): void {
    const code = this.#code;
    const vectors = this.#vectors;
    const sawNonFinite = this.#sawNonFinite;
    if (index.dynamic) this.#values.compute(index.dynamic, copy);
    const access = this.#values.access(buffer, index, copy);
    const stored = buffer.dtype === "bool" ? [vectors.push("neg", "int32", vector[0]).keep()] : vector;
    store(code, { ...access, lanes: access.stride === 0 ? 1 : access.lanes }, stored);
    if (this.#fallback === undefined || !isFloat(buffer.dtype)) return;
    // x − x has no bit set unless x is NaN or ∞.
    for (const part of vector)
      vectors.push("sub", buffer.dtype, part, part).get(sawNonFinite).simd(Simd.or).set(sawNonFinite);
  }
}
