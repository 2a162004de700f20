// The third stage of `sample`: NUTS chains start at the particles. Being exact, they check and correct them.

import { jit, scan } from "../../../autodiff/index.ts";
import { arange, full, random, stack, type Tensor, tensor, where } from "../../../core/index.ts";
import { startTuning } from "../../methods/mcmc/adaptation.ts";
import { type ChainState, startChains, stepChains } from "../../methods/mcmc/chains.ts";
import { learnLowRank, noStretch, type Stretch, withStretch } from "../../methods/mcmc/low-rank.ts";
import { type NutsInfo, nutsTransition } from "../../methods/mcmc/nuts.ts";
import { type Gaussian, gaussianOf, isDense } from "../../toolkit/frames/gaussian.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { collectDraws, rowOf } from "./draws.ts";
import { withJumps } from "./jumps.ts";
import { particlesOf, type Swarm } from "./particles.ts";
import type { Run } from "./run.ts";

export interface Correction {
  state: ChainState<Required<NutsInfo>>;
  warmup: number;
  /** Steps since this warm-up began. */
  step: number;
  /** The draws of each chain after which to look at the result. */
  planned: number;
  /** How many trajectories diverged before the chains began anew with smaller steps. Null on the first attempt. */
  earlierDivergences: number | null;
  divergences: number;
  /** Leapfrog steps so far. Unlike time, they limit the effort alike on every machine. */
  work: number;
  /** The draws, as `collectDraws` reads them. */
  blocks: Tensor[];
  /** In too many dimensions for a whole covariance: what is learned instead, and the latest warm-up steps to learn from. */
  lowRank?: { stretch: Stretch; blocks: Tensor[] };
}

export const BLOCK = 10;
/** How many steps of each chain a low-rank covariance is learned from. */
const WINDOW = 50;

export const drawsOf = ({ step, warmup }: Correction): number => Math.max(0, step - warmup);

/** Blocks start anew after the warm-up. */
function stepsToBlockEnd({ step, warmup, planned }: Correction): number {
  const [done, total] = step < warmup ? [step, warmup] : [step - warmup, planned];
  return Math.min(BLOCK - (done % BLOCK), total - done);
}

export function isAtBlockEnd({ step, warmup, planned }: Correction): boolean {
  return (step < warmup ? step : step - warmup) % BLOCK === 0 || step === warmup + planned;
}

/** The user's choice, or else a usual one that is raised after a divergence. */
export const acceptanceFor = (run: Run, correction?: Correction): number =>
  run.targetAcceptance ?? (correction?.earlierDivergences ? 0.97 : 0.85);

/** The Gaussian's factor, corrected by the covariance of the whitened particles if there are enough of them. */
function refined(factor: Tensor, z: Tensor): Tensor {
  const [n, d] = z.shape;
  if (!isDense(factor) || n < 2 * d) return factor;
  const found = factor.matmul(gaussianOf(z).factor);
  return where(found.isFinite().all(), found, factor);
}

async function begin(run: Run, positions: Tensor, factor: Tensor) {
  const start = jit((x: Tensor, shape: Tensor) =>
    startChains(run.evaluate, x, full([], 0.5, { dtype: run.dtype }), shape),
  );
  return { state: await computed(start(positions, factor)), step: 0, divergences: 0, blocks: [] };
}

/** The chains take their particles from each mode in turn. */
export async function startCorrection(run: Run, modes: Gaussian, swarm: Swarm): Promise<Correction> {
  const particles = particlesOf(modes, swarm).transpose([1, 0, 2]).reshape([-1, run.model.dimension]);
  const rows = Array.from({ length: run.chains }, (_, k) => k % particles.shape[0]);
  const factor = refined(modes.factor.get(0), swarm.clouds.z.get(0));
  const isLowRank = !isDense(factor) && modes.mean.shape[0] === 1;
  return {
    ...(await begin(run, particles.take(rows), factor)),
    warmup: run.warmup ?? run.effort.warmup,
    planned: run.draws ?? run.effort.firstDraws,
    earlierDivergences: null,
    work: 0,
    ...(isLowRank && { lowRank: { stretch: await computed(noStretch(factor)), blocks: [] } }),
  };
}

/** Drops the draws, and warms up again for smaller steps. */
export const restartCarefully = async (run: Run, old: Correction): Promise<Correction> => ({
  ...old,
  ...(await begin(run, old.state.particles, old.state.tuning.factor)),
  earlierDivergences: old.divergences,
});

/** Takes note of some warm-up steps. After a sixth, a third and two thirds of them all, it learns from the latest. */
async function learnFrom(run: Run, correction: Correction, steps: Tensor): Promise<Correction> {
  const { lowRank, step, warmup, state } = correction;
  const edges = [1 / 6, 1 / 3, 2 / 3].map((share) => BLOCK * Math.round((share * warmup) / BLOCK));
  const edge = edges.find((candidate) => candidate >= Math.max(step, 2 * BLOCK));
  if (!lowRank || edge === undefined || step <= edge - WINDOW) return correction;
  const blocks = [...lowRank.blocks, steps];
  if (step < edge) return { ...correction, lowRank: { ...lowRank, blocks } };

  const d = run.model.dimension;
  const points = await computed((await collectDraws(blocks, d)).points.reshape([-1, d]));
  const { score } = await run.evaluatePaced(points);
  const learned = jit(learnLowRank)(points, score, state.tuning.factor, run.keyFor("directions"));
  const { factor, stretch } = await computed(learned);
  const tuning = await computed(
    startTuning(state.particles, state.tuning.averaging.logAverage.exp(), factor),
  );
  return { ...correction, state: { ...state, tuning }, lowRank: { stretch, blocks: [] } };
}

/** A function that takes up to `count` steps, but none past the end of a block. */
export function correctionMover(run: Run, modes: Gaussian, warmup: number, maxDepth: number) {
  const isUnimodal = modes.mean.shape[0] === 1;
  const nuts = nutsTransition(maxDepth);
  type State = ChainState<Required<NutsInfo>>;
  const block = jit(
    (start: State, stretch: Stretch | null, key: Tensor, targetAcceptance: Tensor, limit: Tensor) => {
      const transition = stretch
        ? withStretch(nuts, stretch)
        : isUnimodal
          ? nuts
          : withJumps(run, modes, nuts);
      const schedule = { warmup, targetAcceptance, learnsCovariance: isUnimodal && !stretch };
      const advance = (old: State): [State, Tensor[]] => {
        const { info, ...state } = stepChains(
          old,
          random.fold(key, old.step),
          run.evaluate,
          transition,
          schedule,
        );
        const counts = stack([info.diverged.sum(), info.leapfrogSteps.max()]);
        return [state, [rowOf(state, info, old.tuning.stepSize), counts]];
      };
      const numbers = arange(BLOCK, { dtype: "int32" });
      const [state, [draws, counts]] = scan(advance, start, numbers, { limit });
      const isTaken = numbers.lt(limit).expandDims(1);
      return { state, draws, counts: where(isTaken, counts, 0).sum(0) };
    },
  );
  return async (old: Correction, count: number): Promise<Correction> => {
    const length = Math.min(count, stepsToBlockEnd(old));
    const { state, draws, counts } = await computed(
      block(
        old.state,
        old.lowRank?.stretch ?? null,
        random.fold(run.keyFor("chains"), Number(old.earlierDivergences !== null)),
        tensor(acceptanceFor(run, old), { dtype: run.dtype }),
        tensor(length, { dtype: "int32" }),
      ),
    );
    const [divergences, work] = await counts.data();
    const next = { ...old, state, step: old.step + length, work: old.work + work };
    const values = (await draws.data()).slice(0, (length * draws.size) / BLOCK);
    const steps = tensor(values, { shape: [length, ...draws.shape.slice(1)] });
    if (old.step < warmup) return learnFrom(run, next, steps);
    return { ...next, divergences: old.divergences + divergences, blocks: [...old.blocks, steps] };
  };
}
