// Equally weighted particles from the target, by tempering.
import { random, stack, type Tensor, tensor, where } from "../../../core/index.ts";
import type { Moved } from "../../methods/maps/family.ts";
import type { Pushforward } from "../../methods/maps/pushforward.ts";
import { type Density, densityOf } from "../../methods/smc/density.ts";
import { frameOf, ROWS_PER_COORDINATE } from "../../methods/smc/frames.ts";
import { movesBetween } from "../../methods/smc/moves.ts";
import { guess, guessAround, type Start } from "../../methods/smc/starts.ts";
import { type Survey, survey } from "../../methods/smc/survey.ts";
import { type Tempered, temper } from "../../methods/smc/temper.ts";
import type { Model } from "../../probability/models/model.ts";
import { spreadOf } from "../../toolkit/frames/gaussian.ts";
import { refuse } from "../../toolkit/options/declare.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { type Fitting, keyFor } from "./fitting.ts";
import { widened, widenedNormal } from "./widened.ts";

const operation = "fitTransport";
/** Three quarters are for training. */
const PARTICLES_PER_64_COORDINATES = 8192;
/** Scouts start this many times wider than the particles. */
const SCOUTS = { width: 1.5, sweeps: 20 };

/** Two independent runs: one to fit maps to, and one to judge them on. */
export interface Particles {
  training: Tensor;
  fresh: Tensor;
}

const pilotSize = ({ dimension }: Fitting): number => Math.max(512, 2 * ROWS_PER_COORDINATE * dimension);

/** A few rough particles, which show where the target lies and how wide it is. */
export async function roughParticles(fitting: Fitting): Promise<Survey> {
  await fitting.explored();
  const found = await survey(fitting.density as Density, {
    operation,
    key: keyFor(fitting, "explore"),
    pulse: fitting.explored,
    shape: [pilotSize(fitting), fitting.dimension],
    logPrior: (fitting.target as Partial<Model>).logPrior,
  });
  return { ...found, particles: await usable(fitting, found.particles) };
}

export interface TemperedParticles extends Particles {
  /** The lesser of the two runs' estimates of log Z. */
  logEvidence: number;
  hasArrived: boolean;
}

/** Two runs with `share` of the usual particles. They are rough, since the next round corrects what they leave. */
function twoRuns(fitting: Fitting, start: Start, target: Density, key: Tensor, share = 1): Promise<Tempered> {
  const [drawKey, moveKey] = random.split(key);
  const n = share * PARTICLES_PER_64_COORDINATES * Math.ceil(fitting.dimension / 64);
  const runs = [0.75 * n, 0.25 * n];
  const draws = start.draw(drawKey, pilotSize(fitting) + n);
  return temper(target, start.logDensity, draws, {
    key: moveKey,
    pulse: fitting.explored,
    runs,
    isRough: true,
  });
}

async function resultOf(fitting: Fitting, run: Tempered, points: Tensor): Promise<TemperedParticles> {
  const all = await usable(fitting, points);
  const cut = 0.75 * all.shape[0];
  return {
    ...(await computed({ training: all.slice(0, cut), fresh: all.slice(cut) })),
    logEvidence: Math.min(...run.logEvidences),
    hasArrived: run.beta === 1,
  };
}

/**
 * One scout for each particle: a wide draw that has moved at β = 1. Scouts are never resampled, so they also reach modes
 * that tempering has lost. One that stays below the particles' densities gives way to its particle.
 */
async function scoutsFor(fitting: Fitting, particles: Tensor, key: Tensor): Promise<Tensor> {
  const density = fitting.density as Density;
  const frame = await computed(frameOf(particles));
  const wide = guess({ mean: frame.mean, factor: spreadOf(frame.factor).mul(SCOUTS.width) });
  const moves = movesBetween(wide.logDensity, density, fitting.explored);
  const [beta, pilot] = [tensor(1, { dtype: particles.dtype }), particles.slice(0, pilotSize(fitting))];
  let [moved, stepSize] = [await moves.place(wide.draw(key, particles.shape[0])), beta.div(2)];
  for (let sweep = 0; sweep < SCOUTS.sweeps; sweep++)
    ({ moved, stepSize } = await moves.sweep(
      moved,
      { beta, pilot, frame, stepSize },
      random.fold(key, sweep),
    ));
  const hasArrived = moved.logTarget.gt((await density.at(particles)).quantile(0.01));
  return where(hasArrived.expandDims(1), moved.particles, particles);
}

/** Half of these are scouts. They have the wrong weights, but a map that is fitted to them covers the target. */
export async function fromWideGuess(fitting: Fitting, rough: Tensor): Promise<TemperedParticles> {
  const [runKey, scoutKey] = random.split(keyFor(fitting, "temper"));
  const start = guessAround(rough.astype("float64"));
  const run = await twoRuns(fitting, start, fitting.density as Density, runKey, 0.5);
  const scouts = await scoutsFor(fitting, run.particles, scoutKey);
  return resultOf(fitting, run, stack([run.particles, scouts], 1).reshape([-1, fitting.dimension]));
}

/** Moves are made in the map's coordinates, where the target is nearly normal, unless that takes root finding. */
export async function fromMap(fitting: Fitting, map: Pushforward, round: number): Promise<TemperedParticles> {
  const { family, params, dimension } = map;
  const [density, key] = [fitting.density as Required<Density>, keyFor(fitting, "temper", round)];
  if (family.pieces) {
    const run = await twoRuns(fitting, widened(map), density, key);
    return resultOf(fitting, run, run.particles);
  }
  function pulledBack(z: Tensor): Tensor {
    const { points, logDet } = family.forward(params, z.expandDims(0)) as Required<Moved>;
    return density.traced(points.get(0)).add(logDet.get(0));
  }
  const target = densityOf(operation, pulledBack, fitting.explored);
  const run = await twoRuns(fitting, widenedNormal(dimension), target, key);
  return resultOf(fitting, run, family.forward(params, run.particles).points);
}

async function usable({ dtype }: Fitting, particles: Tensor): Promise<Tensor> {
  const cast = particles.astype(dtype);
  if (await cast.variance(0).log().isFinite().all().item()) return computed(cast);
  const message =
    "the particles ran off without bound, or all fell on one point. Check that the density is proper: every parameter needs a prior, or data that pin it down.";
  refuse(operation, message, "non-finite");
}
