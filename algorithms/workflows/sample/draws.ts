// The draws are kept in blocks [steps, chains, d + 7]: each point, and then what the sampler knows of it.
import { concat, stack, type Tensor, tensor } from "../../../core/index.ts";
import type { ChainState } from "../../methods/mcmc/chains.ts";
import type { NutsInfo } from "../../methods/mcmc/nuts.ts";
import type { DrawTrace } from "./fit.ts";

/** Each column, with its value for a draw that came of no known trajectory. */
const COLUMNS = {
  logDensity: Number.NaN,
  divergent: 0,
  energy: Number.NaN,
  depth: 0,
  stepSize: Number.NaN,
  leapfrogSteps: 0,
  acceptance: Number.NaN,
} satisfies Record<keyof DrawTrace, number>;
const NAMES = Object.keys(COLUMNS) as (keyof DrawTrace)[];

export interface Draws {
  /** Unconstrained, [steps, chains, d]. */
  points: Tensor;
  trace: DrawTrace;
}

/** One step of a block. */
export function rowOf(
  { particles, logDensities }: ChainState<NutsInfo>,
  info: Required<NutsInfo>,
  stepSize: Tensor,
): Tensor {
  const known = { ...info, divergent: info.diverged, logDensity: logDensities, stepSize };
  return concat(
    [
      particles,
      stack(
        NAMES.map((name) => known[name].astype(particles.dtype)),
        1,
      ),
    ],
    1,
  );
}

/** On the host and in one pass, since the draws may fill much of the memory. A block may end after the log density, as those of release 0.1.0 do. */
export async function collectDraws(blocks: readonly Tensor[], d: number): Promise<Draws> {
  const { dtype } = blocks[0];
  const shape = [blocks.reduce((steps, block) => steps + block.shape[0], 0), blocks[0].shape[1]];
  const points = new (dtype === "float64" ? Float64Array : Float32Array)(shape[0] * shape[1] * d);
  const columns = NAMES.map((): number[] => []);
  let filled = 0;
  for (const block of blocks) {
    const [values, width] = [await block.data(), block.shape[2]];
    for (let start = 0; start < values.length; start += width) {
      points.set(values.subarray(start, start + d), d * filled++);
      for (const [k, name] of NAMES.entries())
        columns[k].push(d + k < width ? values[start + d + k] : COLUMNS[name]);
    }
  }
  const dtypes: Record<string, Tensor["dtype"]> = {
    divergent: "bool",
    depth: "int32",
    leapfrogSteps: "int32",
  };
  const trace = NAMES.map((name, k) => [name, tensor(columns[k], { shape, dtype: dtypes[name] ?? dtype })]);
  return { points: tensor(points, { shape: [...shape, d], dtype }), trace: Object.fromEntries(trace) };
}
