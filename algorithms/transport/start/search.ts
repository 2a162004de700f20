// Finds where the target lies and how wide it is, by tempering from one guess after another.
import { linalg } from "../../../autodiff/index.ts";
import { eye, ones, random, SteinflowError, type Tensor, zeros } from "../../../core/index.ts";
import type { FloatType } from "../../arguments.ts";
import { covarianceOf } from "../../inference/mcmc/covariance.ts";
import { type AffineParams, affineParams, factorOf, momentsOf } from "../families/affine.ts";
import type { Cloud, Tempering } from "./tempering.ts";

const FIRST_WIDTH = 3;
/** The survey ends when its guess was this many times wider than what it found, so that it saw other modes too. */
const MARGIN = 8;
const MAX_SURVEYS = 8;
const MAX_REFINEMENTS = 8;

export interface Found {
  cloud: Cloud;
  guess: AffineParams;
  /** Whether the last two rounds agreed. */
  isSettled: boolean;
}

/** The middle and the spread of each coordinate, from quantiles, since the target may have no moments. */
function extentOf({ particles }: Cloud) {
  const [low, high] = particles.quantile([0.05, 0.95], 0);
  return { center: low.add(high).div(2), spread: high.sub(low).div(3.29) };
}

const diagonal = (entries: Tensor): Tensor => eye(entries.size, { dtype: entries.dtype }).mul(entries);

const holds = async (condition: Tensor): Promise<boolean> => (await condition.all().item()) === 1;

/** Draws from a guess, which is rescaled if the density is finite at too few of them. */
async function drawsWithin(smc: Tempering, { shift, scale }: AffineParams, key: Tensor) {
  let best: { cloud: Cloud; guess: AffineParams; share: number; isRescaled: boolean } | undefined;
  for (const factor of [1, 0.3, 0.1, 0.03, 0.01, 1e-3, 10, 100, 1e4]) {
    const guess = affineParams(shift, factorOf({ shift, scale }).mul(factor));
    const cloud = smc.start(guess, key);
    const share = await cloud.logRatios.isFinite().mean().item();
    if (share > (best?.share ?? 0)) best = { cloud, guess, share, isRescaled: factor !== 1 };
    if (share >= 0.1) break;
  }
  if (best) return best;
  const message =
    "the log density is NaN or infinite at every point tried, near and far. Check it and its data; if its support is bounded, declare that with defineModel and param.";
  throw new SteinflowError("non-finite", "fitTransport", message);
}

/** Widens a guess until the target is a small thing near its middle. */
async function survey(smc: Tempering, d: number, dtype: FloatType, key: Tensor): Promise<Found> {
  let [middle, widths] = [zeros([d], { dtype }), ones([d], { dtype }).mul(FIRST_WIDTH)];
  for (let round = 1; ; round++) {
    const [drawKey, moveKey] = random.split(random.fold(key, round));
    const {
      cloud: draws,
      guess,
      isRescaled,
    } = await drawsWithin(smc, affineParams(middle, diagonal(widths)), drawKey);
    const { cloud, hasArrived } = await smc.anneal(draws, guess, moveKey);
    const { center, spread } = extentOf(cloud);
    const distance = center.sub(middle).abs();
    const isSeen = await holds(
      spread
        .mul(MARGIN)
        .le(widths)
        .and(distance.le(widths.mul(2))),
    );
    const isSettled = hasArrived && (isSeen || (isRescaled && round > 1));
    if (isSettled || round === MAX_SURVEYS) return { cloud, guess, isSettled };
    // A target that was found far out may be only the nearest part of something larger.
    [middle, widths] = [center, spread.mul(3 * MARGIN).maximum(distance)];
  }
}

/** A guess a little wider than the particles, and less thin, in case they lie on one stretch of a curve. */
function guessAround({ particles }: Cloud): AffineParams {
  const moments = momentsOf(particles);
  const covariance = covarianceOf(factorOf(moments));
  return affineParams(
    moments.shift,
    linalg.cholesky(covariance.add(diagonal(covariance.diagonal()).mul(0.05))).mul(1.5),
  );
}

/** Particles from the target. The long way down from a wide guess loses most lineages, so short ways follow it. */
export async function search(smc: Tempering, d: number, dtype: FloatType, key: Tensor): Promise<Found> {
  const surveyed = await survey(smc, d, dtype, random.fold(key, 0));
  let last = surveyed.cloud;
  for (let round = 1; ; round++) {
    const [drawKey, moveKey] = random.split(random.fold(key, round));
    const { cloud: draws, guess } = await drawsWithin(smc, guessAround(last), drawKey);
    const { cloud, hasArrived } = await smc.anneal(draws, guess, moveKey);
    const [before, after] = [last, cloud].map(extentOf);
    const change = after.center.sub(before.center).abs().add(after.spread.sub(before.spread).abs());
    const agrees = hasArrived && (await holds(change.le(before.spread.minimum(after.spread).mul(0.6))));
    if (agrees || round === MAX_REFINEMENTS) return { cloud, guess, isSettled: agrees && surveyed.isSettled };
    last = cloud;
  }
}
