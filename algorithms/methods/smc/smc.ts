import { random, type Tensor } from "../../../core/index.ts";
import type { Model } from "../../probability/models/model.ts";
import { checkIndices, slipsOf } from "../../probability/models/slips.ts";
import { agreedDimension, requireTarget, type Target } from "../../probability/targets/target.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import { count, readOptions, refuse, satisfying } from "../../toolkit/options/declare.ts";
import { type Controls, controls, type Job, runJob } from "../../toolkit/running/job.ts";
import { densityOf } from "./density.ts";
import { doubtsAbout, evidenceOf } from "./evidence.ts";
import { ROWS_PER_COORDINATE } from "./frames.ts";
import { doubtsAboutDraws } from "./relatives.ts";
import { dimensionOf, guessAround, type Initial, isInitial, type Start, startFrom } from "./starts.ts";
import { survey } from "./survey.ts";
import { type Tempered, temper } from "./temper.ts";

const operation = "smc";
const RUNS = 16;
/** An estimate of log Z with a larger error is worth a second try, from a guess around what the first one found. */
const GOOD_ERROR = 0.05;

/** Where `smc` stands. */
export interface SmcProgress {
  /** Finding where the mass lies, or tempering the runs that give the result. */
  stage: "search" | "temper";
  /** The rises of β so far, over all stages. */
  step: number;
  /** From 0 at a start to 1 at the target. It begins again with each new start. */
  beta: number;
}

/** The options of `smc`. */
export interface SmcOptions extends Controls<SmcProgress> {
  /** Needed unless the target or `initial` has one. */
  dimension?: number;
  /** A distribution of vectors, or of each coordinate, or a fitted map. Default: a search from a model's prior or from wide guesses. */
  initial?: Initial;
  /** How many to return. Default 4,096. */
  particles?: number;
}

/** Points whose mean weight estimates the target's normalising constant Z. */
export interface WeightedCloud {
  /** [n, dimension]. For a model they are unconstrained. */
  particles: Tensor;
  /** [n]. */
  logWeights: Tensor;
}

/** What `smc` gives. */
export interface SmcResult extends WeightedCloud {
  /** log Z: the logarithm of the mean weight. */
  logEvidence: number;
  /** Its standard error, from 16 independent runs. It cannot see mass that all of them missed. */
  logEvidenceError: number;
  warnings: Warning[];
}

/** Whether a second estimate should replace the first. An unbiased estimate of Z is often far too low, and rarely far too high. */
function isBetter(second: SmcResult, first: SmcResult): boolean {
  const gain = second.logEvidence - first.logEvidence;
  const isClear = Math.abs(gain) > 3 * Math.hypot(first.logEvidenceError, second.logEvidenceError);
  return isClear ? gain > 0 : second.logEvidenceError < first.logEvidenceError;
}

const unsettled: Warning = {
  code: "not-converged",
  message:
    "searches for the target's mass kept finding it in other places or wider, so log Z may be too low, or infinite. Check that the density is proper.",
};

/**
 * Sequential Monte Carlo with adaptive tempering and self-tuned moves (Del Moral, Doucet & Jasra, "Sequential Monte Carlo
 * Samplers"). It gives weighted draws in float64, and log Z with its error. Read the `warnings`.
 */
export async function smc(target: Target, options: SmcOptions = {}): Promise<SmcResult> {
  const parts = requireTarget(operation, target) as Partial<Model>;
  const { initial, particles, seed, signal, onProgress, ...given } = readOptions(operation, options, {
    dimension: count(1).optional(),
    initial: satisfying("a distribution such as dist.normal(0, 10), or a fitted map", isInitial).optional(),
    particles: count(RUNS).or(4096),
    ...controls,
  });
  const ofInitial = initial && dimensionOf(operation, initial);
  const dimension = agreedDimension(operation, given.dimension, parts.dimension, ofInitial);
  const runs = Array.from({ length: RUNS }, (_, k) => Math.floor((particles + k) / RUNS));
  const pilotSize = Math.max(128, Math.ceil(particles / 4), ROWS_PER_COORDINATE * Math.min(dimension, 128));
  // A narrow mode holds a small share of the particles while β is low, and a search that loses it hides it from every run.
  const searchSize = Math.max(pilotSize, Math.min(particles, Math.ceil((4 * particles) / dimension)));
  const [searchKey, firstKey, secondKey] = random.split(random.key(seed), 3);

  function resultOf(run: Tempered): SmcResult {
    const evidence = evidenceOf(run, runs);
    return {
      particles: run.particles,
      logWeights: run.logWeights,
      ...evidence,
      warnings: doubtsAbout(run, evidence),
    };
  }

  return runJob(operation, { signal, onProgress }, async (job: Job<SmcProgress, SmcResult>) => {
    const { pulse } = job;
    await checkIndices(operation, parts);
    const density = densityOf(operation, target, pulse, signal);
    let step = 0;
    const report = (stage: SmcProgress["stage"], beta: number) => job.report({ stage, step: step++, beta });

    /** `soFar` is what an abort hands back, if there is something better than the unfinished runs. */
    async function from(start: Start, key: Tensor, soFar?: SmcResult): Promise<Tempered> {
      const [drawKey, moveKey] = random.split(key);
      return temper(density, start.logDensity, start.draw(drawKey, pilotSize + particles), {
        ...{ key: moveKey, pulse, runs },
        onStage(beta, unfinished) {
          job.keep(async () => soFar ?? resultOf(await unfinished()));
          return report("temper", beta);
        },
      });
    }

    await report(initial ? "temper" : "search", 0);
    const found = initial
      ? { start: startFrom(initial, dimension), isSettled: true }
      : await survey(density, {
          ...{ operation, pulse, key: searchKey, shape: [searchSize, dimension], logPrior: parts.logPrior },
          onStage: (beta) => report("search", beta),
        }).then(({ particles, isSettled }) => ({ start: guessAround(particles), isSettled }));

    const first = await from(found.start, firstKey);
    if (first.stages === 0 && initial) {
      const message =
        "the log density is NaN or infinite at the draws of initial. Check it, or leave initial out.";
      refuse(operation, message, "non-finite");
    }
    let result = resultOf(first);
    if (
      found.isSettled &&
      first.beta === 1 &&
      (result.logEvidenceError > GOOD_ERROR || result.warnings.length > 0)
    ) {
      const run = await from(guessAround(first.particles), secondKey, result);
      const second = resultOf(run);
      if (isBetter(second, result)) result = second;
    }
    const ofDraws = await doubtsAboutDraws(result.particles, result.logWeights);
    return {
      ...result,
      warnings: [...slipsOf(parts), ...(found.isSettled ? [] : [unsettled]), ...result.warnings, ...ofDraws],
    };
  });
}
