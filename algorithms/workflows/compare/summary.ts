import type { TrainingCost } from "../../methods/dynamics/dynamics.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import type { Figures } from "./figures.ts";
import type { Settings } from "./search.ts";
import type { Trajectory } from "./trajectory.ts";

/** One dynamics on one target. */
export interface Pairing {
  target: string;
  dynamics: string;
}

/** How the runs ended. Figures are medians over the seeds, and a run that diverged has the error ∞. */
export interface Row extends Pairing, Figures {
  error: number;
  /** The errors of the best and the worst seed. */
  best: number;
  worst: number;
  /** The points at which one run evaluated the target. */
  scores: number;
  /** Those of the runs of tuning, but for any that diverged. */
  tuningScores?: number;
  /** For a learned sampler, its `training.scores` and `training.seconds`. */
  trainingScores?: number;
  trainingSeconds?: number;
  /** Elapsed time of one run's steps, without compiling and measuring. */
  seconds: number;
  /** How many seeds met NaN or ∞. */
  diverged: number;
  /** What tuning chose. */
  settings: Settings;
}

/** The median error over the seeds, along three axes. */
export interface Curve extends Pairing {
  error: number[];
  steps: number[];
  scores: number[];
  seconds: number[];
}

function median(values: number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function curveOf(pairing: Pairing, steps: number[], runs: Trajectory[]): Curve {
  const along = (name: "error" | "scores" | "seconds") =>
    steps.map((_, k) => median(runs.map((run) => run[name][k])));
  return { ...pairing, error: along("error"), steps, scores: along("scores"), seconds: along("seconds") };
}

/** What was settled before the runs, and at what cost. */
interface Preparation {
  settings: Settings;
  tuningScores: number;
  training?: TrainingCost;
}

/** `figures` has an entry for each run that stayed finite. */
export function rowOf(
  pairing: Pairing,
  runs: Trajectory[],
  figures: Figures[],
  { settings, tuningScores, training }: Preparation,
): Row {
  const last = (name: "error" | "scores" | "seconds") => runs.map((run) => run[name].at(-1) as number);
  const names = Object.keys(figures[0] ?? {}) as (keyof Figures)[];
  return {
    ...pairing,
    error: median(last("error")),
    best: Math.min(...last("error")),
    worst: Math.max(...last("error")),
    ...Object.fromEntries(names.map((name) => [name, median(figures.map((each) => each[name] as number))])),
    scores: median(last("scores")),
    tuningScores,
    ...(training && { trainingScores: training.scores }),
    ...(training?.seconds !== undefined && { trainingSeconds: training.seconds }),
    seconds: median(last("seconds")),
    diverged: runs.length - figures.length,
    settings,
  };
}

/** What makes a row less than fair or final, and the dynamics' own warnings, each code once. */
export function warningsOf(row: Row, runs: Trajectory[], rangesAtEdge: string[]): Warning[] {
  const own = new Map(runs.flatMap(({ warnings }) => warnings).map((warning) => [warning.code, warning]));
  const edges = rangesAtEdge.map((name) => ({
    code: "edge-of-range",
    message: `the best ${name}, ${row.settings[name]}, is the most extreme one tried, so a better one may lie beyond. Widen its range.`,
  }));
  const message = `${row.diverged} of ${runs.length} runs met NaN or ∞. Try smaller steps.`;
  return [...(row.diverged > 0 ? [{ code: "diverged", message }] : []), ...edges, ...own.values()].map(
    (warning) => ({
      ...warning,
      message: `${row.dynamics} on ${row.target}: ${warning.message}`,
    }),
  );
}
