// Holds a cloud to an independent reference where there can be one, and to Stein's identities elsewhere.
import { describe, random, Tensor } from "../../../core/index.ts";
import { type DynamicsState, logWeightsOf } from "../../methods/dynamics/dynamics.ts";
import type { TransportMap } from "../../methods/maps/map.ts";
import type { Target } from "../../probability/targets/target.ts";
import { type Gaussian, whitenScored } from "../../toolkit/frames/gaussian.ts";
import { requirePoints, type Warning } from "../../toolkit/options/arguments.ts";
import { refuse } from "../../toolkit/options/declare.ts";
import { computed } from "../../toolkit/running/computed.ts";
import type { Pulse } from "../../toolkit/running/job.ts";
import { firstNonFiniteRow } from "../../toolkit/running/stops.ts";
import {
  drawsOf,
  hasLogDensity,
  type Miss,
  missOf,
  type Reference,
  referenceFrom,
  supersedes,
  temperedReference,
} from "./reference.ts";
import { scored, scoreOffsets, varianceRatios } from "./sampler-loss.ts";

/** The most and the fewest particles of a reference. A small cloud cannot be judged closely, so a small one will do. */
export const [FULL_REFERENCE, LEAST_REFERENCE] = [2048, 512];
/** Weighted particles with a smaller effective share give estimates that hang on a few of them. */
const LEAST_SHARE = 0.1;

/** Particles [n, d], or a weighted cloud. */
export function requireCloud(operation: string, name: string, given: unknown): DynamicsState {
  const { particles = given, logWeights } = given instanceof Tensor ? {} : Object(given);
  const cloud = { particles: requirePoints(operation, name, particles, 2), logWeights };
  if (logWeights === undefined || logWeightsOf(cloud)) return cloud;
  const message = `${name} needs a log weight for each of ${describe(particles)}, but its logWeights are ${describe(logWeights)}.`;
  return refuse(operation, message, "shape");
}

/** The option `reference`, for particles like these. */
export function requireReference(
  operation: string,
  given: unknown,
  like: Tensor,
): DynamicsState | false | undefined {
  if (given === undefined || given === false) return given;
  const cloud = requireCloud(operation, "reference", given);
  if (cloud.particles.shape[1] === like.shape[1]) return cloud;
  const message = `the reference is ${describe(cloud.particles)}, but the particles are ${describe(like)}. Give draws of the same target.`;
  return refuse(operation, message, "shape");
}

/** A reference, or the reason why none could be made, or nothing if none was to be. */
type Found = Reference | string | undefined;

/** The references of one sampler. Each is made once for its target. */
export class References {
  private readonly known = new WeakMap<
    Target,
    { particles: number; dimension: number; found: Found; map?: TransportMap }
  >();
  private readonly seed: number;
  private readonly own?: { target: Target; cloud: DynamicsState | false };

  /** `own` is what the user gave for one target: draws, or false for no reference at all. */
  constructor(seed = 0, own?: { target: Target; cloud: DynamicsState | false }) {
    this.seed = seed;
    this.own = own;
  }

  /** Tempering from afar may leave doubts that tempering from a `map` of the target removes. */
  async of(
    operation: string,
    target: Target,
    shape: number[],
    pulse: Pulse,
    map?: TransportMap,
  ): Promise<Found> {
    const first = await this.unaided(operation, target, shape, pulse);
    const known = this.known.get(target);
    const isDoubtful = typeof first === "object" && first.evidence && first.doubts.length > 0;
    if (!isDoubtful || !known || !map || known.map === map) return first;
    const { particles, dimension } = known;
    const options = { dimension, particles, seed: this.seed + 1, initial: map };
    const second = await temperedReference(operation, target, options, pulse);
    const found = supersedes(second, first) ? second : first;
    this.known.set(target, { ...known, found, map });
    return found;
  }

  private async unaided(
    operation: string,
    target: Target,
    [particles, dimension]: number[],
    pulse: Pulse,
  ): Promise<Found> {
    const earlier = this.known.get(target);
    if (earlier?.dimension === dimension && earlier.particles >= particles) return earlier.found;
    const given = this.own?.target === target ? this.own.cloud : undefined;
    if (given === false || (!given && !hasLogDensity(target))) return undefined;
    const found = given
      ? await referenceFrom(operation, await drawsOf(given), target, pulse)
      : await temperedReference(operation, target, { dimension, particles, seed: this.seed }, pulse);
    this.known.set(target, { particles, dimension, found });
    return found;
  }
}

/**
 * Two of Stein's identities, E s = 0 and Cov(sₖ, xₖ) = −1, with a wide margin. Along a thin ridge the second is mostly
 * noise, so they are taken in the coordinates of the `frame`, if there is one.
 */
async function missByScores(particles: Tensor, target: Target, frame?: Gaussian): Promise<Miss> {
  const sample = await computed(scored(particles, target, random.key(0)));
  const { point, score } = frame ? whitenScored(frame, sample) : sample;
  const offsets = await scoreOffsets(score).data();
  const ratios = await varianceRatios(point, score).data();
  const shifted = offsets.findIndex((offset) => !(Math.abs(offset) < 0.5));
  if (shifted >= 0) {
    const what = `they are off centre: in coordinate ${shifted} their mean score is ${offsets[shifted].toPrecision(2)} of its standard deviation, and should be 0`;
    return { excess: Infinity, what };
  }
  const misshapen = ratios.findIndex((ratio) => !(ratio > 0.5 && ratio < 2));
  if (misshapen < 0) return { excess: 0, what: "" };
  const what = `they have the wrong spread: in coordinate ${misshapen} their variance is roughly ${ratios[misshapen].toPrecision(2)} times the target's`;
  return { excess: Infinity, what };
}

export interface Verdict {
  warnings: Warning[];
  /** By how many times the worst error exceeds what is allowed, if there was a reference to miss. */
  excess?: number;
}

export interface Trial {
  cloud: DynamicsState;
  target: Target;
  reference: Found;
  frame?: Gaussian;
}

const BY_SCORES = "Use more steps, iterations or particles, or start nearer to the target.";
const BY_REFERENCE =
  'More steps, iterations or particles may help. For weights that correct the error use the method "annealed", and for one target once, smc or sample.';

const poorFit = (what: string, advice: string): Warning => ({
  code: "poor-fit",
  message: `the particles miss the target: ${what}. ${advice}`,
});

const unchecked = (reason: string): Warning => ({
  code: "spread-unchecked",
  message: `the weights of modes and the tails went unchecked, for want of a sound reference. Pass draws that you trust as reference, or false. The reason: ${reason}`,
});

export async function verdictOn({ cloud, target, reference, frame }: Trial): Promise<Verdict> {
  const draws = await drawsOf(cloud);
  const row = await firstNonFiniteRow(draws.points);
  if (row !== undefined) {
    const what = `one of them is ${describe(await draws.points.get(row).array())}`;
    return {
      warnings: [poorFit(what, "Use shorter steps, or bound the length of a move.")],
      excess: Infinity,
    };
  }
  const warnings: Warning[] = [];
  const share = draws.size / draws.points.shape[0];
  if (!(share >= LEAST_SHARE)) {
    const message = `the effective share of the weights is only ${share.toPrecision(2)}, so estimates hang on few particles, and log Z may be too low. Use more steps or a better map.`;
    warnings.push({ code: "uneven-weights", message });
  }
  if (typeof reference !== "object") {
    const { excess, what } = await missByScores(draws.points, target, frame);
    if (excess > 1) warnings.push(poorFit(what, BY_SCORES));
    return { warnings: reference ? [...warnings, unchecked(reference)] : warnings };
  }
  const { excess, what } = await missOf(draws, reference);
  if (!(excess <= 1)) warnings.push(poorFit(what, BY_REFERENCE));
  const doubts = reference.doubts.slice(0, 1).map(({ message }) => unchecked(message));
  return { warnings: [...warnings, ...doubts], excess };
}
