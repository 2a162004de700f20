// The first stage of `sample`: climb from scattered points, and fit a Gaussian to each hill that holds some mass.
import { describe, linspace, random, SteinflowError, stack, type Tensor } from "../../core/index.ts";
import { lbfgs } from "../optim/lbfgs.ts";
import { type Approximation, type Gaussian, gaussianFitter } from "./gaussian.ts";
import { computed, type Job } from "./job.ts";

export interface Survey {
  /** A row for each mode, the heaviest first. */
  modes: Gaussian;
  starts: number;
  /** A coordinate along which the density does not fall off, or null. */
  unbounded: number | null;
}

/** Each start is uniform in a cube of this half-width. The wide ones look for distant modes. */
const RADII = [2, 2, 2, 2, 2, 2, 2, 2, 6, 6, 6, 6, 20, 20, 20, 20];
/** Where the density is not finite, the cube is scaled by each of these in turn. */
const RETRIES = [1, 0.3, 0.05, 5, 100];
const MAX_MODES = 8;
/** A dip of the log density by this much separates two modes. Chains cross shallower ones by themselves. */
const VALLEY = 3;
/** A mode whose log mass is this far below the heaviest's is left out. */
const NEGLIGIBLE = 8;

type Spot = { position: Tensor; height: number };

async function finiteSpots(job: Job, positions: Tensor, most: number): Promise<Spot[]> {
  const heights = [...(await job.evaluateAll(positions).logDensity.data())];
  const rows = heights.flatMap((height, k) => (Number.isFinite(height) ? [k] : []));
  return rows.slice(0, most).map((k) => ({ position: positions.get(k), height: heights[k] }));
}

async function noStart(job: Job, position: Tensor, where: string): Promise<SteinflowError> {
  const value = await job.model.logDensity(position).item();
  const problem = Number.isFinite(value) ? "its gradient is not finite" : `it is ${value}`;
  const message = `the log density and its gradient are not finite at ${where}: at ${describe(await position.array())}, unconstrained, ${problem}. Check the data for NaN, declare bounds with param.positive and the like, or pass a valid { initial }.`;
  return new SteinflowError("non-finite", "sample", message);
}

async function startingSpots(job: Job): Promise<Spot[]> {
  const { initial, dtype, model } = job;
  if (initial) {
    const bad = (await job.evaluateAll(initial).logDensity.data()).indexOf(-Infinity);
    if (bad >= 0) throw await noStart(job, initial.get(bad), `initial point ${bad}`);
    return finiteSpots(job, initial, Infinity);
  }
  const cube = (k: number) =>
    random.uniform(random.fold(job.keyFor("starts"), k), [64, model.dimension], { low: -1, high: 1, dtype });
  const spots: Spot[] = [];
  for (const [k, radius] of RADII.entries()) {
    for (const [attempt, scale] of RETRIES.entries()) {
      const [spot] = await finiteSpots(job, cube(k * RETRIES.length + attempt).mul(radius * scale), 1);
      if (!spot) continue;
      spots.push(spot);
      break;
    }
    await job.pulse();
  }
  if (spots.length > 0) return spots;
  throw await noStart(job, cube(0).get(0), "any of several thousand random points");
}

async function climb(job: Job, { position }: Spot): Promise<Spot> {
  const { params, loss } = await lbfgs((x: Tensor) => job.model.logDensity(x).neg(), position, {
    iterations: 200,
    tolerance: 1e-3,
    onProgress: () => job.pulse(),
  });
  return { position: params, height: -loss };
}

/** Keeps each item that a valley separates from all those kept before it. */
async function separated<Item>(job: Job, items: Item[], placeOf: (item: Item) => Tensor): Promise<Item[]> {
  const fractions = linspace(0, 1, 64, { dtype: job.dtype }).expandDims(1);
  const hasValley = async (a: Tensor, b: Tensor) => {
    const heights = await job.evaluateAll(b.sub(a).mul(fractions).add(a)).logDensity.data();
    const highest = (part: Iterable<number>) => Math.max(...part);
    return heights.some(
      (h, k) => h < Math.min(highest(heights.subarray(0, k)), highest(heights.subarray(k))) - VALLEY,
    );
  };
  const kept: Item[] = [];
  for (const item of items) {
    let isNew = kept.length < MAX_MODES;
    for (const other of kept) isNew &&= await hasValley(placeOf(other), placeOf(item));
    if (isNew) kept.push(item);
  }
  return kept;
}

export async function survey(job: Job): Promise<Survey> {
  const byHeight = (a: Spot, b: Spot) => b.height - a.height;
  const starts = await startingSpots(job);
  const tops: Spot[] = [];
  for (const start of starts) {
    await job.pulse({ stage: "start", step: tops.length, steps: starts.length });
    tops.push(await climb(job, start));
  }
  tops.sort(byHeight);
  // A lower hill can make up for its height by its width, but not without limit.
  const contenders = tops.filter(({ height }) => height >= tops[0].height - 20 - 5 * job.model.dimension);
  const hills = await separated(job, contenders, ({ position }) => position);

  const fitGaussian = gaussianFitter(job);
  const fits: Approximation[] = [];
  // In a hierarchical model every climb may end on a spike that holds no mass, so one fit starts without climbing.
  for (const { position } of [...hills, starts.sort(byHeight)[0]]) fits.push(await fitGaussian(position));
  fits.sort((a, b) => b.logMass - a.logMass);
  const heavy = fits.filter(({ logMass }) => logMass >= fits[0].logMass - NEGLIGIBLE);
  const { unbounded } = fits[0];
  const found = unbounded === null ? await separated(job, heavy, ({ mean }) => mean) : [fits[0]];
  const modes = {
    mean: stack(found.map(({ mean }) => mean)),
    factor: stack(found.map(({ factor }) => factor)),
  };
  return { modes: await computed(modes), starts: starts.length, unbounded };
}
