import type { Routine } from "../../compiler/plan.ts";
import type { Allocate, Phase } from "../phase.ts";
import { cumsum } from "./cumsum.ts";
import { medianPairs } from "./median-pairs.ts";
import { scatterAdd } from "./scatter-add.ts";
import { argsort } from "./sort.ts";
import { cholesky, solve } from "./triangular.ts";

const routines: Record<string, (routine: Routine, allocate: Allocate) => Phase[] | undefined> = {
  argsort,
  cholesky,
  cumsum,
  medianPairs,
  scatterAdd,
  solve,
};

/** The phases of a routine, or `undefined` if it passes through WASM. */
export const routinePhases = (routine: Routine, allocate: Allocate): Phase[] | undefined =>
  routines[routine.name]?.(routine, allocate);
