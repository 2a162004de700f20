import { bytesPerElement } from "../../core/dtype.ts";
import { type Buffer, type Expr, type Index, indexKey } from "../compiler/expression.ts";
import type { Access } from "./access.ts";
import { SUM_BLOCK } from "./accumulator.ts";
import type { Assembler } from "./assembler.ts";
import * as Op from "./opcodes/scalar.ts";
import * as Simd from "./opcodes/simd.ts";
import * as Type from "./opcodes/types.ts";
import { type Tiling, variesByLane } from "./tiling.ts";
import type { Vector } from "./vectors.ts";

/** A kernel's parameters: it runs rounds START … END − 1 of its outermost loop, and has scratch space at PANEL. */
export const [START, END, PANEL] = [0, 1, 2];

/** One copy of the body in an unrolled tile: its number along each level. */
export type Copy = readonly number[];

/** The locals that hold values and pointers, for each open loop. The first entry is for outside all loops. */
export class Scopes {
  readonly #known: Map<string, Vector>[] = [];

  inside(body: () => void): void {
    this.#known.push(new Map());
    body();
    this.#known.pop();
  }

  has(key: string, depth: number): boolean {
    return this.#known[depth].has(key);
  }

  remember(key: string, compute: () => Vector, depth = this.#known.length - 1): Vector {
    const vector = this.#known[depth].get(key) ?? compute();
    this.#known[depth].set(key, vector);
    return vector;
  }
}

const vectorBytes = (values: readonly Expr[]): number =>
  values.reduce((total, { dtype }) => total + 4 * bytesPerElement(dtype), 0);

/** Computes where the vectors of a kernel are, from the counters of its loops. */
export class Addresses {
  readonly counters: number[];
  /** The first position of the current block of a reduction. */
  readonly blockStart: number;
  readonly #code: Assembler;
  readonly #tiling: Tiling;
  readonly #scopes: Scopes;
  readonly #addressOf: (buffer: Buffer) => number;

  constructor(code: Assembler, tiling: Tiling, scopes: Scopes, addressOf: (buffer: Buffer) => number) {
    this.#code = code;
    this.#tiling = tiling;
    this.#scopes = scopes;
    this.#addressOf = addressOf;
    this.counters = tiling.levels.map(() => code.local(Type.i32));
    this.blockStart = code.local(Type.i32);
  }

  /** `dynamic` is the local that holds the run-time part of the index. */
  inBuffer(buffer: Buffer, index: Index, copy: Copy, dynamic: number | undefined): Access {
    const code = this.#code;
    const tiling = this.#tiling;
    const { dtype } = buffer;
    const bytes = bytesPerElement(dtype);
    const scatter = index.dynamic && variesByLane(tiling, index.dynamic.loops) ? dynamic : undefined;
    const stride = index.strides[tiling.laneLoop] ?? 0;
    const address = this.#addressOf(buffer) + bytes * this.offsetOf(index, copy);
    // Accesses that differ by a constant share a pointer, unless theirs could fall below zero.
    const base = index.dynamic || index.strides.some((step) => step < 0) ? address : 0;
    const [pointer] = this.#scopes.remember(
      `${bytes}*${indexKey({ ...index, offset: base })}@${dynamic}`,
      () => {
        this.pushPosition(index, bytes).integer(base).op(Op.add);
        if (dynamic !== undefined && scatter === undefined) {
          code.get(dynamic).simd(Simd.extractInteger, 0).integer(bytes).op(Op.mul).op(Op.add);
        }
        return [code.keep(Type.i32)];
      },
    );
    const lanes = tiling.levels.find(({ loop }) => loop === tiling.laneLoop)?.lanes ?? 1;
    const access = { dtype, pointer, address: address - base, stride, lanes, scatter };
    if (!tiling.isStaged || stride !== 0) return access;
    // V8 gives each offset of a broadcast load a register of its own, and a point has more coordinates than that.
    return {
      ...access,
      address: 0,
      pointer: code.get(pointer).integer(access.address).op(Op.add).keep(Type.i32),
    };
  }

  /** The place in the panel of one of the tiling's packed loads. */
  packed(load: Expr, copy: Copy): Access {
    const { levels, packed } = this.#tiling;
    const copyBytes = vectorBytes(packed);
    const [pointer] = this.#scopes.remember("panel", () => {
      this.#code.get(this.counters[levels.length - 1]).integer(copyBytes * levels[levels.length - 3].copies);
      return [this.#code.op(Op.mul).get(PANEL).op(Op.add).keep(Type.i32)];
    });
    const address = copy[levels.length - 3] * copyBytes + vectorBytes(packed.slice(0, packed.indexOf(load)));
    return { dtype: load.dtype, pointer, address, stride: 1, lanes: 4 };
  }

  /** The place in the panel of one of the values that stages keep. Only the lanes' loop has copies then. */
  kept(value: Expr, all: readonly Expr[], copy: Copy): Access {
    const { counters } = this;
    const code = this.#code;
    const bytes = Math.max(...all.map((expr) => vectorBytes([expr])));
    const [pointer] = this.#scopes.remember("panel", () => {
      code
        .get(counters[counters.length - 1])
        .get(this.blockStart)
        .op(Op.sub);
      return [code.integer(bytes).op(Op.mul).get(PANEL).op(Op.add).keep(Type.i32)];
    });
    const row = Math.max(...copy) * all.length + all.indexOf(value);
    return { dtype: value.dtype, pointer, address: row * SUM_BLOCK * bytes, stride: 1, lanes: 4 };
  }

  /** Leaves `unit · Σ stride · counter` on the stack, outer terms first so that V8 can hoist them. */
  pushPosition({ strides }: Index, unit: number): Assembler {
    const code = this.#code;
    code.integer(0);
    for (const [depth, { loop }] of this.#tiling.levels.entries()) {
      if (!strides[loop]) continue;
      code.get(this.counters[depth]).integer(unit * strides[loop]);
      code.op(Op.mul).op(Op.add);
    }
    return code;
  }

  offsetOf({ offset, strides }: Index, copy: Copy): number {
    return this.#tiling.levels.reduce(
      (sum, { loop, lanes }, k) => sum + (strides[loop] ?? 0) * lanes * copy[k],
      offset,
    );
  }
}
