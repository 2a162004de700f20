// Draws of the target that owe nothing to the sampler's steps, and how far a cloud may be from them.
import { random, SteinflowError, type Tensor } from "../../../core/index.ts";
import { type DynamicsState, logWeightsOf } from "../../methods/dynamics/dynamics.ts";
import type { TransportMap } from "../../methods/maps/map.ts";
import { type Clusters, clustersOf, totalVariation } from "../../methods/mass/clusters.ts";
import type { Evidence } from "../../methods/smc/evidence.ts";
import { independentDraws } from "../../methods/smc/relatives.ts";
import { smc } from "../../methods/smc/smc.ts";
import { logDensityOf, type Target } from "../../probability/targets/target.ts";
import { gaussianOf, whiten } from "../../toolkit/frames/gaussian.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import { computed } from "../../toolkit/running/computed.ts";
import type { Pulse } from "../../toolkit/running/job.ts";
import { effectiveShare, finiteOrImpossible, resampledRows } from "../../toolkit/weights/weights.ts";

/** In a mean's sds, a share of an sd, or the weights of modes. With the reference's own noise, 0.25 does not pass. */
const TOLERANCE = 0.18;
/** For what the coordinates hide: the thin directions of a ridge. */
const THIN_TOLERANCE = 0.5;
/** That of the exponential distribution. With no more, the tails are light, however few the draws. */
const LIGHT_KURTOSIS = 9;
/** Fewer draws for each coordinate than this give no covariance to whiten by. */
const DRAWS_PER_COORDINATE = 16;

/** A reference with fewer effective draws lets too much pass as chance. */
const LEAST_DRAWS = 100;
/** So does one of ours, if less than this share of its particles count. */
const LEAST_SHARE = 1 / 4;

/** Equally weighted points, which are as good as `size` independent ones. */
export interface Draws {
  points: Tensor;
  size: number;
}

export interface Reference extends Draws {
  modes?: Clusters;
  /** Why it may be wrong itself. */
  doubts: Warning[];
  /** If it came from `smc`. */
  evidence?: Evidence;
}

export async function drawsOf(cloud: DynamicsState): Promise<Draws> {
  const { particles } = cloud;
  const [n] = particles.shape;
  const given = logWeightsOf(cloud);
  if (!given) return { points: particles, size: n };
  const logWeights = finiteOrImpossible(given);
  const points = particles.take(resampledRows(random.key(0), logWeights.softmax()));
  return { points: await computed(points), size: n * (await effectiveShare(logWeights).item()) };
}

export async function referenceFrom(
  operation: string,
  draws: Draws,
  target: Target,
  pulse: Pulse,
  leastDraws = LEAST_DRAWS,
): Promise<Reference> {
  const modes = hasLogDensity(target)
    ? await clustersOf(draws.points, logDensityOf(operation, target), pulse)
    : undefined;
  const message = `it has only ${Math.round(draws.size)} effective draws.`;
  return {
    ...draws,
    modes,
    doubts: draws.size >= leastDraws ? [] : [{ code: "few-effective-draws", message }],
  };
}

export const hasLogDensity = (target: Target): boolean => typeof target === "function" || !!target.logDensity;

/** Tempering may find no finite or no proper density, or a device without float64. */
export const isTemperingFailure = (error: unknown): error is SteinflowError =>
  error instanceof SteinflowError && ["non-finite", "dtype"].includes(error.code);

/** A reference by `smc`, or the reason why there is none. */
export async function temperedReference(
  operation: string,
  target: Target,
  options: { dimension: number; particles: number; seed: number; initial?: TransportMap },
  pulse: Pulse,
): Promise<Reference | string> {
  try {
    const cloud = await smc(target, { ...options, onProgress: pulse });
    const { points, size: byWeights } = await drawsOf(cloud);
    // Particles that share an ancestor are not independent, even where so few batches fail to show it.
    const size = Math.min(byWeights / 2, await independentDraws(cloud.particles, cloud.logWeights));
    const least = Math.max(LEAST_DRAWS, LEAST_SHARE * options.particles);
    const reference = await referenceFrom(operation, { points, size }, target, pulse, least);
    const doubts = cloud.warnings.map((warning) => ({ ...warning, message: `in smc, ${warning.message}` }));
    const evidence = { logEvidence: cloud.logEvidence, logEvidenceError: cloud.logEvidenceError };
    return { ...reference, doubts: [...doubts, ...reference.doubts], evidence };
  } catch (error) {
    if (isTemperingFailure(error)) return error.message;
    throw error;
  }
}

/** Whether a second reference has more effective draws, and has found as much mass as the first. */
export function supersedes(second: Reference | string, first: Reference): second is Reference {
  if (typeof second !== "object" || second.size < first.size) return false;
  // A map cannot show that the search for the target's mass has ended.
  if (first.doubts.some(({ code }) => code === "not-converged")) return false;
  const [a, b] = [first.evidence, second.evidence] as Evidence[];
  return b.logEvidence > a.logEvidence - 2 * Math.hypot(a.logEvidenceError, b.logEvidenceError);
}

/** One way in which a cloud differs from the reference. Above 1, its `excess` is more than tolerance or chance allow. */
export interface Miss {
  excess: number;
  what: string;
}

const worstOf = (misses: Miss[]): Miss =>
  misses.reduce((worst, miss) => (miss.excess > worst.excess || Number.isNaN(miss.excess) ? miss : worst));

const rounded = (value: number): string => `${Number(value.toPrecision(2))}`;

type Summary = Record<"mean" | "sd" | "kurtosis" | "range" | "middle", number[]>;

async function summaryOf(points: Tensor): Promise<Summary> {
  const mean = points.mean(0);
  const sd = points.variance(0).sqrt();
  const kurtosis = points.sub(mean).div(sd).square().square().mean(0);
  const [low, high] = points.quantile([0.1, 0.9], 0);
  const figures = [mean, sd, kurtosis, high.sub(low), high.add(low).div(2)];
  const lists = (await Promise.all(figures.map((x) => x.array()))) as number[][];
  return { mean: lists[0], sd: lists[1], kurtosis: lists[2], range: lists[3], middle: lists[4] };
}

/** Heavy tails make an sd too noisy to judge closely, so the range between two quantiles is judged too. */
async function momentMisses(
  cloud: Draws,
  reference: Draws,
  tolerance: number,
  axis: string,
): Promise<Miss[]> {
  const [ours, theirs] = await Promise.all([cloud, reference].map(({ points }) => summaryOf(points)));
  const noise = Math.sqrt(1 / cloud.size + 1 / reference.size);
  // Independent draws stray further than this in about one cloud of a hundred.
  const chance = noise * Math.sqrt(2 * Math.log(100 * theirs.sd.length));
  return theirs.sd.flatMap((sd, k) => {
    const [sdRatio, rangeRatio] = [ours.sd[k] / sd, ours.range[k] / theirs.range[k]];
    const [ourNoise, theirNoise] = [ours, theirs].map(({ kurtosis }) => noise * Math.sqrt(kurtosis[k] - 1));
    // Under heavy tails either sample may hold the one draw that sets its sd. Under light ones such a draw is a stray.
    const isOursHeavier = theirs.kurtosis[k] > LIGHT_KURTOSIS && theirNoise > TOLERANCE && sdRatio > 1;
    const [sdGap, ofTails] = isOursHeavier
      ? [1 - 1 / sdRatio, ourNoise]
      : [Math.abs(sdRatio - 1), theirNoise];
    const gapIn = (name: "mean" | "middle") => Math.abs(ours[name][k] - theirs[name][k]);
    // That one draw would also hide a shift of all the others.
    const offset = isOursHeavier
      ? Math.max(gapIn("mean") / ours.sd[k], gapIn("middle") / sd)
      : gapIn("mean") / sd;
    return [
      {
        excess: offset / Math.max(tolerance, chance),
        what: `their mean in ${axis} ${k} is ${rounded(offset)} standard deviations off`,
      },
      {
        excess: sdGap / Math.max(tolerance, chance * Math.SQRT1_2, ofTails),
        what: `their standard deviation in ${axis} ${k} is ${rounded(sdRatio)} times the target's`,
      },
      {
        excess: Math.abs(Math.log(rangeRatio)) / (2 * Math.max(tolerance, chance)),
        what: `the middle 80% of them span ${rounded(rangeRatio)} times the target's range in ${axis} ${k}`,
      },
    ];
  });
}

async function modeMiss(cloud: Draws, reference: Draws, modes: Clusters): Promise<Miss> {
  const [ours, theirs] = [await modes.sharesOf(cloud.points), await modes.sharesOf(reference.points)];
  const noise = Math.sqrt(1 / cloud.size + 1 / reference.size);
  // The mean total variation between two samples of one distribution, and three times a bound on its sd.
  const chance = noise * (0.4 * theirs.reduce((sum, share) => sum + Math.sqrt(share * (1 - share)), 0) + 1);
  const gaps = theirs.map((share, k) => share - ours[k]);
  const starved = gaps.indexOf(Math.max(...gaps));
  const place = ((await modes.tops.get(starved).array()) as number[]).map(rounded);
  const distance = totalVariation(ours, theirs);
  return {
    excess: distance / Math.max(TOLERANCE, chance),
    what: `the weights of the modes are ${rounded(distance)} off: the one near [${place.slice(0, 4).join(", ")}${place.length > 4 ? ", …" : ""}] has ${rounded(100 * ours[starved])}% of them, where ${rounded(100 * theirs[starved])}% belong`,
  };
}

/** The worst way in which a cloud differs from the reference. Wrong weights come first, since they explain the rest. */
export async function missOf(given: Draws, reference: Reference): Promise<Miss> {
  const [n, d] = reference.points.shape;
  const cloud = { ...given, points: given.points.astype(reference.points.dtype) };
  const ofModes = reference.modes && (await modeMiss(cloud, reference, reference.modes));
  if (ofModes && ofModes.excess > 1) return ofModes;
  const misses = await momentMisses(cloud, reference, TOLERANCE, "coordinate");
  if (d > 1 && n >= DRAWS_PER_COORDINATE * d) {
    const frame = gaussianOf(reference.points);
    const [ours, theirs] = [cloud, reference].map((draws) => ({
      ...draws,
      points: whiten(frame, draws.points),
    }));
    misses.push(...(await momentMisses(ours, theirs, THIN_TOLERANCE, "the whitened coordinate")));
  }
  return worstOf(misses);
}
