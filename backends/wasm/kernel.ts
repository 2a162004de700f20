import { bytesPerElement, isFloat } from "../../core/dtype.ts";
import { range, sizeOf } from "../../core/shape.ts";
import { type Buffer, type Expr, type Index, indexKey, inOrderOfUse } from "../compiler/expression.ts";
import { type Kernel, rootsOf, type Store } from "../compiler/plan.ts";
import { type Access, load, store } from "./access.ts";
import { Accumulator, SUM_BLOCK } from "./accumulator.ts";
import { Assembler } from "./assembler.ts";
import { Op, Simd, Type } from "./opcodes.ts";
import { type Level, type Tiling, widthOf } from "./tiling.ts";
import { type ConstantPool, type Vector, Vectors } from "./vectors.ts";

/** A kernel's parameters: it runs rounds START … END − 1 of its outermost loop, and packs loads at PANEL. */
const [START, END, PANEL] = [0, 1, 2];

export interface Surroundings {
  readonly pool: ConstantPool;
  addressOf(buffer: Buffer): number;
  /** A function with the same parameters, which does the work again if a result is NaN. */
  readonly fallback?: number;
}

/** One copy of the body in an unrolled tile: its number along each level. */
type Copy = readonly number[];

export const emitKernel = (kernel: Kernel, tiling: Tiling, surroundings: Surroundings): Assembler =>
  new KernelWriter(kernel, tiling, surroundings).write();

/** Writes a loop nest in which every value is a vector, computed in the outermost loop that it can be. */
class KernelWriter {
  private readonly code = new Assembler(3);
  private readonly vectors: Vectors;
  private readonly kernel: Kernel;
  private readonly tiling: Tiling;
  private readonly surroundings: Surroundings;
  private readonly counters: number[];
  private readonly copies: Copy[];
  private readonly order: Expr[];
  /** The values and pointers that exist at each depth; the first entry is for outside all loops. */
  private readonly scopes: Map<string, Vector>[] = [];
  private readonly sawNaN = this.code.local(Type.v128);
  private accumulators: Accumulator[][] = [];

  constructor(kernel: Kernel, tiling: Tiling, surroundings: Surroundings) {
    this.kernel = kernel;
    this.tiling = tiling;
    this.surroundings = surroundings;
    this.vectors = new Vectors(this.code, surroundings.pool);
    this.counters = tiling.levels.map(() => this.code.local(Type.i32));
    this.copies = tiling.levels.reduce<Copy[]>(
      (copies, level) => copies.flatMap((copy) => range(level.copies).map((k) => [...copy, k])),
      [[]],
    );
    this.order = inOrderOfUse(rootsOf(kernel.stores));
  }

  write(): Assembler {
    const { code, surroundings } = this;
    this.body(0);
    if (surroundings.fallback !== undefined) {
      code.get(this.sawNaN).simd(Simd.anyTrue);
      code.when(() =>
        code
          .get(START)
          .get(END)
          .get(PANEL)
          .op(Op.call, surroundings.fallback as number),
      );
    }
    return code;
  }

  /** What happens inside `depth` loops. */
  private body(depth: number, mask?: number): void {
    this.scopes.push(new Map());
    if (depth < this.tiling.levels.length) this.openLoop(depth);
    else
      for (const [k, copy] of this.copies.entries()) this.finishCopy(depth, copy, this.accumulators[k], mask);
    this.scopes.pop();
  }

  private openLoop(depth: number): void {
    const { kernel, tiling } = this;
    const here = this.order.filter((expr) => this.depthOf(expr.loops) === depth);
    for (const copy of this.copies) for (const expr of here) this.valueOf(expr, copy);
    if (depth === kernel.outer.length - 1 && tiling.packed.length > 0) this.pack();
    if (depth < kernel.outer.length) this.outerLoop(depth);
    else if (depth > kernel.outer.length) this.innerLoop(depth);
    else this.reduction(depth);
  }

  /** Each result is taken in as soon as it exists, which keeps few registers busy. */
  private finishCopy(
    depth: number,
    copy: Copy,
    accumulators: Accumulator[] | undefined,
    mask?: number,
  ): void {
    let next = 0;
    const computeUpTo = (target: Expr): Vector => {
      while (!this.known(target, copy)) {
        const expr = this.order[next++];
        if (this.depthOf(expr.loops) === depth) this.valueOf(expr, copy);
      }
      return this.valueOf(target, copy);
    };
    this.kernel.stores.forEach((target, k) => {
      const { value, reduce, index } = target;
      if (reduce === "sum" && value.op === "mul" && mask === undefined) {
        accumulators?.[k].includeProduct(computeUpTo(value.args[0]), computeUpTo(value.args[1]));
        return;
      }
      const vector = computeUpTo(value);
      if (index.dynamic) computeUpTo(index.dynamic);
      if (accumulators) accumulators[k].include(vector, mask);
      else this.store(target, vector, copy);
    });
  }

  /** A last round that would run past the end moves back instead, and repeats a few iterations. */
  private outerLoop(depth: number): void {
    const { code } = this;
    const level = this.tiling.levels[depth];
    const width = widthOf(level);
    if (depth === 0) code.get(START).integer(width).op(Op.mul);
    else code.integer(0);
    const position = code.keep(Type.i32);
    code.loop(() => {
      if (level.extent % width === 0) code.get(position);
      else code.least(position, level.extent - width);
      code.set(this.counters[depth]);
      this.body(depth + 1);
      code.increase(position, width).get(position);
      if (depth === 0) code.get(END).integer(width).op(Op.mul);
      else code.integer(level.extent);
      code.op(Op.less);
    });
  }

  private reduction(depth: number): void {
    const { code, vectors, kernel, tiling } = this;
    const parts = this.partsOf(-1);
    const terms = sizeOf(kernel.inner);
    this.accumulators = this.copies.map(() =>
      kernel.stores.map(
        ({ reduce, value }) => new Accumulator(code, vectors, reduce ?? "sum", value.dtype, parts, terms),
      ),
    );
    this.innerLoop(depth);
    const acrossLanes = tiling.laneLoop >= kernel.outer.length;
    this.copies.forEach((copy, c) => {
      for (const [k, target] of kernel.stores.entries())
        this.store(target, this.accumulators[c][k].result(acrossLanes), copy);
    });
  }

  private innerLoop(depth: number): void {
    const { code } = this;
    const { extent, lanes } = this.tiling.levels[depth];
    const counter = this.counters[depth];
    const whole = extent - (extent % lanes);
    const round = (): Assembler => {
      this.body(depth + 1);
      return code.increase(counter, lanes).get(counter);
    };
    code.integer(0).set(counter);
    if (depth + 1 < this.tiling.levels.length) {
      code.loop(() => round().integer(whole).op(Op.less));
      return;
    }
    const endBlock = (): void => {
      for (const accumulator of this.accumulators.flat()) accumulator.endBlock();
    };
    const stop = code.local(Type.i32);
    code.loop(() => {
      code
        .get(counter)
        .integer(SUM_BLOCK * lanes)
        .op(Op.add)
        .set(stop);
      code.least(stop, whole).set(stop);
      code.loop(() => round().get(stop).op(Op.less));
      endBlock();
      code.get(counter).integer(whole).op(Op.less);
    });
    if (whole === extent) return;
    // The last vector overlaps the one before, so the lanes that were counted there are masked.
    code.integer(extent - lanes).set(counter);
    const isNew = range(4).map((lane) => (extent - lanes + lane >= whole ? -1 : 0));
    this.body(depth + 1, this.vectors.lanes("int32", isNew));
    endBlock();
  }

  private pack(): void {
    const { code, tiling } = this;
    const depth = tiling.levels.length;
    const counter = this.counters[depth - 1];
    this.scopes.push(new Map());
    code.integer(0).set(counter);
    code.loop(() => {
      for (const expr of tiling.packed) {
        for (const copy of this.copies.filter((numbers) => numbers[depth - 2] === 0)) {
          const vector = load(code, this.access(expr.buffer as Buffer, expr.index as Index, copy));
          store(code, this.panelAccess(expr, copy), vector);
        }
      }
      code
        .increase(counter, 1)
        .get(counter)
        .integer(tiling.levels[depth - 1].extent)
        .op(Op.less);
    });
    this.scopes.pop();
  }

  private panelAccess(expr: Expr, copy: Copy): Access {
    const { code, tiling } = this;
    const depth = tiling.levels.length;
    const bytesOf = (loads: readonly Expr[]): number =>
      loads.reduce((total, { dtype }) => total + 4 * bytesPerElement(dtype), 0);
    const copyBytes = bytesOf(tiling.packed);
    const [pointer] = this.remember(this.scopes.length - 1, "panel", () => {
      code.get(this.counters[depth - 1]).integer(copyBytes * tiling.levels[depth - 3].copies);
      return [code.op(Op.mul).get(PANEL).op(Op.add).keep(Type.i32)];
    });
    const address =
      copy[depth - 3] * copyBytes + bytesOf(tiling.packed.slice(0, tiling.packed.indexOf(expr)));
    return { dtype: expr.dtype, pointer, address, stride: 1, lanes: 4 };
  }

  private store({ buffer, index }: Store, vector: Vector, copy: Copy): void {
    const { code, vectors } = this;
    const access = this.access(buffer, index, copy);
    const stored = buffer.dtype === "bool" ? [vectors.push("neg", "int32", vector[0]).keep()] : vector;
    store(code, { ...access, lanes: access.stride === 0 ? 1 : access.lanes }, stored);
    if (this.surroundings.fallback === undefined || !isFloat(buffer.dtype)) return;
    for (const part of vector) {
      vectors.push("ne", buffer.dtype, part, part).get(this.sawNaN).simd(Simd.or).set(this.sawNaN);
    }
  }

  private valueOf(expr: Expr, copy: Copy): Vector {
    return this.remember(this.depthOf(expr.loops), this.keyOf(expr, copy), () => {
      const { code, vectors } = this;
      if (expr.op === "constant") return [vectors.constant(expr.dtype, expr.value as number)];
      if (expr.op === "index") return this.indexValue(expr.index as Index, copy);
      if (expr.op !== "load") {
        const args = expr.args.map((arg) => this.valueOf(arg, copy));
        return vectors.apply(expr, args, this.partsOf(expr.loops));
      }
      const isPacked = this.tiling.packed.includes(expr);
      const access = isPacked
        ? this.panelAccess(expr, copy)
        : this.access(expr.buffer as Buffer, expr.index as Index, copy);
      const vector = load(code, access);
      return expr.dtype === "bool" ? [vectors.push("neg", "int32", vector[0]).keep()] : vector;
    });
  }

  private indexValue(index: Index, copy: Copy): Vector {
    const stride = index.strides[this.tiling.laneLoop] ?? 0;
    const first = this.offsetOf(index, copy);
    const offsets = this.vectors.lanes(
      "int32",
      range(4).map((lane) => first + lane * stride),
    );
    this.pushPosition(index, 1).simd(Simd.splat);
    return [this.vectors.push("add", "int32", offsets).keep()];
  }

  private access(buffer: Buffer, index: Index, copy: Copy): Access {
    const { code, tiling } = this;
    const { dtype } = buffer;
    const bytes = bytesPerElement(dtype);
    const dynamic = index.dynamic && this.valueOf(index.dynamic, copy)[0];
    const scatter = index.dynamic && this.variesByLane(index.dynamic.loops) ? dynamic : undefined;
    const address = this.surroundings.addressOf(buffer) + bytes * this.offsetOf(index, copy);
    // Accesses that differ by a constant share a pointer, unless theirs could fall below zero.
    const base = index.dynamic || index.strides.some((stride) => stride < 0) ? address : 0;
    const key = `${bytes}*${indexKey({ ...index, offset: base })}@${dynamic}`;
    const [pointer] = this.remember(this.scopes.length - 1, key, () => {
      this.pushPosition(index, bytes).integer(base).op(Op.add);
      if (dynamic !== undefined && scatter === undefined) {
        code.get(dynamic).simd(Simd.extractInteger, 0).integer(bytes).op(Op.mul).op(Op.add);
      }
      return [code.keep(Type.i32)];
    });
    const lanes = this.laneLevel()?.lanes ?? 1;
    return {
      dtype,
      pointer,
      address: address - base,
      stride: index.strides[tiling.laneLoop] ?? 0,
      lanes,
      scatter,
    };
  }

  /** Leaves `unit · Σ stride · counter` on the stack, outer terms first so that V8 can hoist them. */
  private pushPosition({ strides }: Index, unit: number): Assembler {
    this.code.integer(0);
    this.tiling.levels.forEach(({ loop }, depth) => {
      if (strides[loop])
        this.code
          .get(this.counters[depth])
          .integer(unit * strides[loop])
          .op(Op.mul)
          .op(Op.add);
    });
    return this.code;
  }

  private offsetOf({ offset, strides }: Index, copy: Copy): number {
    return this.tiling.levels.reduce(
      (sum, { loop, lanes }, k) => sum + (strides[loop] ?? 0) * lanes * copy[k],
      offset,
    );
  }

  private remember(depth: number, key: string, compute: () => Vector): Vector {
    let vector = this.scopes[depth].get(key);
    if (!vector) {
      vector = compute();
      this.scopes[depth].set(key, vector);
    }
    return vector;
  }

  private known(expr: Expr, copy: Copy): boolean {
    return this.scopes[this.depthOf(expr.loops)].has(this.keyOf(expr, copy));
  }

  /** Copies share a value that does not change along the loops in which they differ. */
  private keyOf({ id, loops }: Expr, copy: Copy): string {
    return this.tiling.levels.reduce(
      (key, { loop }, k) => (loops & (1 << loop) ? `${key},${copy[k]}` : key),
      `${id}`,
    );
  }

  private depthOf(loops: number): number {
    return this.tiling.levels.findLastIndex(({ loop }) => loops & (1 << loop)) + 1;
  }

  private laneLevel(): Level | undefined {
    return this.tiling.levels.find(({ loop }) => loop === this.tiling.laneLoop);
  }

  private variesByLane(loops: number): boolean {
    return this.tiling.laneLoop >= 0 && (loops & (1 << this.tiling.laneLoop)) !== 0;
  }

  private partsOf(loops: number): number {
    return this.variesByLane(loops) && (this.laneLevel() as Level).lanes > 2 ? 2 : 1;
  }
}
