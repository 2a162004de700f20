// What independent runs say about log Z, and when not to believe them.
import type { Warning } from "../../toolkit/options/arguments.ts";
import { logSumExp } from "../../toolkit/weights/numbers.ts";
import { MAX_PARETO_K } from "../../toolkit/weights/pareto.ts";
import type { Tempered } from "./temper.ts";

/** Beyond this error a few runs carry the estimate, and their scatter understates it. */
const MAX_ERROR = 0.2;

export interface Evidence {
  logEvidence: number;
  logEvidenceError: number;
}

/** The logarithm of the mean weight of runs with these sizes, and its standard error by the jackknife. */
export function evidenceOf({ logEvidences, leastVariance, drift }: Tempered, sizes: number[]): Evidence {
  const pooled = (runs: number[]) =>
    logSumExp(runs.map((k) => logEvidences[k] + Math.log(sizes[k]))) -
    Math.log(runs.reduce((sum, k) => sum + sizes[k], 0));
  const all = [...sizes.keys()];
  const logEvidence = pooled(all);
  const shifts = all.map((left) => pooled(all.filter((k) => k !== left)) - logEvidence);
  const variance = shifts.reduce((sum, shift) => sum + shift ** 2, 0) * (1 - 1 / all.length);
  // So few runs can agree by chance more closely than perfect moves would let them. And all may lag alike.
  const error = Math.sqrt(Math.max(variance, leastVariance) + drift ** 2);
  return { logEvidence, logEvidenceError: Number.isNaN(error) ? Infinity : error };
}

export function doubtsAbout(run: Tempered, { logEvidence, logEvidenceError }: Evidence): Warning[] {
  const { beta, stages, stuckStages, paretoK, strayShare } = run;
  if (beta < 1) {
    const message = `tempering stopped at β = ${beta.toPrecision(2)} after ${stages} stages, so the weights had to make up the rest. Do not trust them.`;
    return [{ code: "still-annealing", message }];
  }
  if (Math.abs(logEvidence) * Number.EPSILON > MAX_ERROR) {
    const message = `the log density reached ${logEvidence.toPrecision(2)}, where rounding hides its shape. Check its sign, and that the density is proper.`;
    return [{ code: "not-converged", message }];
  }
  const warnings: Warning[] = [];
  if (logEvidenceError > MAX_ERROR) {
    const message = `the independent runs disagree: log Z has an error of ${logEvidenceError.toPrecision(2)} or more, and may be far too low. Use more particles, or start from a fitted map.`;
    warnings.push({ code: "uneven-weights", message });
  }
  if (stuckStages > 0) {
    const message = `in ${stuckStages} of ${stages} stages the particles moved very slowly, so they may miss mass, and log Z may be too low by more than its error. Start from a fitted map, or reparameterise a funnel.`;
    warnings.push({ code: "correlated-draws", message });
  }
  if (paretoK > MAX_PARETO_K) {
    const message = `the last weights have a Pareto k of ${paretoK.toPrecision(2)}: the target has heavier tails than the start, and log Z may be too low. Pass a wider initial.`;
    warnings.push({ code: "heavy-tails", message });
  }
  if (strayShare > 0) {
    const message =
      "the target has mass where initial has none, and log Z leaves it out. Start from a distribution that covers the target; a model's coordinates are unconstrained.";
    warnings.push({ code: "outside-support", message });
  }
  return warnings;
}
