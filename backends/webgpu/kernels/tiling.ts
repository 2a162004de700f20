import { range, sizeOf } from "../../../core/shape.ts";
import { type Expr, expressionsBehind } from "../../compiler/expression.ts";
import { type Kernel, rootsOf } from "../../compiler/plan.ts";
import { LANES } from "../phase.ts";
import { costPerTerm, frontier, innerLoopsOf } from "./reduction.ts";

/** An outer loop of which a workgroup takes `lanes · copies` iterations. A thread keeps its copies in registers. */
export interface Side {
  readonly loop: number;
  readonly lanes: number;
  readonly copies: number;
}

/** Expressions that a workgroup computes once and shares. They vary with the term, and along `side` at most. */
export interface Panel {
  readonly side: Side | undefined;
  readonly exprs: readonly Expr[];
}

/** One side serves a pairwise sum, whose rows share each column. Two serve a matrix product. */
export interface Tiling {
  readonly sides: readonly Side[];
  readonly panels: readonly Panel[];
  /** How many terms the panels hold at a time. */
  readonly depth: number;
  readonly sharedWords: number;
}

/** Just under the 16 KiB that every device has. */
const MAX_SHARED_WORDS = 4000;
const MIN_EXTENT = 8;
const MIN_TERMS = 16;

export const widthOf = (side: Side | undefined): number => (side ? side.lanes * side.copies : 1);

const has = ({ loops }: Expr, loop: number): boolean => ((loops >> loop) & 1) === 1;

function sidesOf(kernel: Kernel): Side[] {
  const { outer, stores } = kernel;
  const loads = expressionsBehind(rootsOf(stores)).filter(
    ({ buffer, loops }) => buffer && loops & innerLoopsOf(kernel),
  );
  const sharedAlong = (loop: number): number => loads.filter((load) => !has(load, loop)).length;
  const [best, ...others] = range(outer.length)
    .filter((loop) => outer[loop] >= MIN_EXTENT && sharedAlong(loop) > 0)
    .sort((a, b) => sharedAlong(b) - sharedAlong(a) || outer[b] - outer[a]);
  if (best === undefined) return [];
  const second = others.find((loop) => loads.some((load) => has(load, best) && !has(load, loop)));
  if (second === undefined) return [{ loop: best, lanes: LANES, copies: 1 }];
  const lanes = Math.sqrt(LANES);
  const mostCopies = costPerTerm(kernel) <= 8 ? 4 : costPerTerm(kernel) <= 32 ? 2 : 1;
  return [best, second]
    .sort((a, b) => a - b)
    .map((loop) => ({ loop, lanes, copies: Math.min(mostCopies, Math.ceil(outer[loop] / lanes)) }));
}

/** How a reduction goes through workgroup memory, or `undefined` if its threads have too little to share. */
export function chooseTiling(kernel: Kernel): Tiling | undefined {
  const sides = sizeOf(kernel.inner) < MIN_TERMS ? [] : sidesOf(kernel);
  if (sides.length === 0) return undefined;
  const shared = frontier(kernel, (expr) => sides.some(({ loop }) => !has(expr, loop))).filter(
    (expr) => expr.loops & innerLoopsOf(kernel),
  );
  const panels = [undefined, ...sides]
    .map((side) => ({
      side,
      exprs: shared.filter((expr) => sides.find(({ loop }) => has(expr, loop)) === side),
    }))
    .filter(({ exprs }) => exprs.length > 0);
  const wordsPerTerm = panels.reduce((total, { side, exprs }) => total + widthOf(side) * exprs.length, 0);
  const depth = Math.min(sides.length === 1 ? LANES : 16, Math.floor(MAX_SHARED_WORDS / wordsPerTerm));
  return depth < 2 || panels.length === 0
    ? undefined
    : { sides, panels, depth, sharedWords: depth * wordsPerTerm };
}
