// The first stage of `sample`: find the hills of the density, and fit a Gaussian to each that holds some mass.

import { stack, type Tensor } from "../../../core/index.ts";
import { type Approximation, gaussianFitter } from "../../methods/mass/gaussian-fit.ts";
import { type ValleyTest, valleyTest } from "../../methods/mass/valleys.ts";
import type { Gaussian } from "../../toolkit/frames/gaussian.ts";
import { lbfgs } from "../../toolkit/optim/lbfgs.ts";
import { computed } from "../../toolkit/running/computed.ts";
import type { Pulse } from "../../toolkit/running/job.ts";
import { UPHILL_STEPS } from "./effort.ts";
import type { Run } from "./run.ts";
import { givenStarts, randomStarts, type Spot, sendUphill } from "./scouts.ts";

export interface Survey {
  /** A row for each mode, the heaviest first. */
  modes: Gaussian;
  starts: number;
  /** A coordinate along which the density does not fall off, or null. */
  unbounded: number | null;
  /** Whether the search ran out of room before it ran out of hills. */
  isPartial?: boolean;
  /** Whether it did, and most of those hills hold mass. */
  isCrowded?: boolean;
}

const MAX_CLIMBS = 16;
const MAX_MODES = 8;
/** A dip of the log density by this much separates two modes. Chains cross shallower ones by themselves. */
const VALLEY = 3;
/** A mode whose log mass is this far below the heaviest's is left out. */
const NEGLIGIBLE = 8;

/** The most steps of the scouts, climbs and Gaussian fits together, and one for the end. */
export const SURVEY_STEPS = UPHILL_STEPS + MAX_CLIMBS + (MAX_MODES + 2) + 1;

async function isApart(hasValley: ValleyTest, position: Tensor, others: Tensor[]): Promise<boolean> {
  for (const other of others) if (!(await hasValley(position, other))) return false;
  return true;
}

/** Keeps each item that valleys separate from all those kept before it. */
async function separated<Item>(
  hasValley: ValleyTest,
  items: Item[],
  placeOf: (item: Item) => Tensor,
  most = MAX_MODES,
): Promise<Item[]> {
  const kept: Item[] = [];
  for (const item of items)
    if (kept.length < most && (await isApart(hasValley, placeOf(item), kept.map(placeOf)))) kept.push(item);
  return kept;
}

/** Climbs to the top from each scout that is not on the slope of a known one. */
async function climb(run: Run, hasValley: ValleyTest, scouts: Spot[], countStep: Pulse): Promise<Spot[]> {
  const tops: Spot[] = [];
  for (const { position } of scouts) {
    if (tops.length === run.effort.climbs) break;
    const known = tops.map((top) => top.position);
    if (!(await isApart(hasValley, position, known))) continue;
    await countStep();
    const { params, loss } = await lbfgs((x: Tensor) => run.model.logDensity(x).neg(), position, {
      iterations: 200,
      tolerance: 1e-3,
      onProgress: run.pulse,
    });
    tops.push({ position: params, height: -loss });
  }
  return tops;
}

export async function findModes(run: Run): Promise<Survey> {
  let step = 0;
  const countStep = () =>
    run.reach({ stage: "start", step: Math.min(++step, SURVEY_STEPS - 1), steps: SURVEY_STEPS });
  const dips = valleyTest(run.evaluateAll, VALLEY);
  const hasValley: ValleyTest = (a, b) => run.pulse().then(() => dips(a, b));
  const given = run.initial ? await givenStarts(run, run.initial) : [];
  const starts = await randomStarts(run, given.length === 0);
  // The user's points get a search of their own, so that they add to the random one and take nothing from it.
  const tops: Spot[] = [];
  let isCutShort = false;
  for (const group of [starts, given]) {
    const found = await climb(run, hasValley, await sendUphill(run, group, countStep), countStep);
    isCutShort ||= found.length === run.effort.climbs;
    tops.push(...found);
  }
  tops.sort((a, b) => b.height - a.height);
  const hills = await separated(hasValley, tops, ({ position }) => position, MAX_MODES + 1);

  const fitGaussian = gaussianFitter(run.evaluateAll, { key: run.keyFor("probes"), pulse: run.pulse });
  const fits: Approximation[] = [];
  // In a hierarchical model every climb may end on a spike that holds no mass, so some fits start without climbing.
  for (const { position } of [...starts.slice(0, 1), ...given.slice(0, 1), ...hills]) {
    await countStep();
    fits.push(await fitGaussian(position, 0.1));
  }
  fits.sort((a, b) => b.logMass - a.logMass);
  const heavy = fits.filter(({ logMass }) => logMass >= fits[0].logMass - NEGLIGIBLE);
  const { unbounded } = fits[0];
  const found = unbounded === null ? await separated(hasValley, heavy, ({ mean }) => mean) : [fits[0]];
  const modes = {
    mean: stack(found.map(({ mean }) => mean)),
    factor: stack(found.map(({ factor }) => factor)),
  };
  const isPartial = isCutShort || hills.length > MAX_MODES;
  // A hierarchical model has any number of spikes without mass, and tempering it costs far more than the chains do.
  const isCrowded = isPartial && found.length > Math.max(1, hills.length / 2);
  return {
    modes: await computed(modes),
    starts: starts.length + given.length,
    unbounded,
    isPartial,
    isCrowded,
  };
}
