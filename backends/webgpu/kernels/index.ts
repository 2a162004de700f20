import { SteinflowError } from "../../../core/errors.ts";
import { range, sizeOf } from "../../../core/shape.ts";
import type { Buffer, Expressions, Index } from "../../compiler/expression.ts";
import type { Kernel, Store } from "../../compiler/plan.ts";
import type { Allocate, Phase } from "../phase.ts";
import { elementwise } from "./elementwise.ts";
import { tiledScheme } from "./tiled.ts";
import { chooseTiling } from "./tiling.ts";
import { treeScheme } from "./tree.ts";

/** Counters are int32, and run somewhat past the last term. */
const MAX_TERMS = 2 ** 30;

/** The phases of a fused kernel. A reduction that is split is followed by one over its partial results. */
export function kernelPhases(
  kernel: Kernel,
  make: Expressions,
  allocate: Allocate,
  earlier: readonly Phase[] = [],
): Phase[] {
  if (kernel.inner.length === 0) return [elementwise(kernel)];
  if (sizeOf(kernel.inner) > MAX_TERMS) {
    const message = `a reduction has ${sizeOf(kernel.inner)} terms, but a shader counts only to ${MAX_TERMS}. Reduce one axis at a time, or call setBackend("wasm").`;
    throw new SteinflowError("limit", "webgpu", message);
  }
  const tiling = chooseTiling(kernel);
  const scheme = tiling ? tiledScheme(kernel, tiling) : treeScheme(kernel, earlier);
  const { splits } = scheme.division;
  if (splits === 1) return [scheme.phase(kernel)];

  const { outer, inner } = kernel;
  const stores: Store[] = [];
  const sums: Kernel[] = [];
  for (const buffer of new Set(kernel.stores.map((store) => store.buffer))) {
    const own = kernel.stores.filter((store) => store.buffer === buffer);
    const partials = allocate(buffer.dtype, splits * buffer.size);
    for (const store of own) {
      const index = withStride(store.index, outer.length + inner.length, buffer.size);
      stores.push({ ...store, buffer: partials, index });
    }
    sums.push(sumOfPartials(make, outer, own, partials));
  }
  return [scheme.phase({ ...kernel, stores }), ...sums.flatMap((sum) => kernelPhases(sum, make, allocate))];
}

/** The index with one more loop, which has the number `loop`. */
const withStride = (index: Index, loop: number, stride: number): Index => ({
  ...index,
  strides: [...range(loop).map((k) => index.strides[k] ?? 0), stride],
});

/** Where the stores fill their buffer, this runs flat over it, as the kernel that reads it is likely to. */
function sumOfPartials(make: Expressions, loops: readonly number[], own: Store[], partials: Buffer): Kernel {
  const [{ buffer }] = own;
  const isFlat = own.length * sizeOf(loops) === buffer.size && buffer.size > 1;
  const outer = isFlat ? [buffer.size] : loops;
  const stores = (isFlat ? [{ ...own[0], index: { offset: 0, strides: [1] } }] : own).map((store) => ({
    ...store,
    value: make.load(partials, withStride(store.index, outer.length, buffer.size)),
  }));
  return { kind: "kernel", outer, inner: [partials.size / buffer.size], stores };
}
