// Summaries of plain arrays of numbers, such as one figure from each of several seeds.
import { sized } from "./size.js";

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The mean over runs of each entry. */
export const meanCurve = (runs) => runs[0].map((_, k) => mean(runs.map((run) => run[k])));

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function standardError(values) {
  const centre = mean(values);
  return Math.sqrt(mean(values.map((value) => (value - centre) ** 2)) / (values.length - 1));
}

/** "mean ± standard error", or the one value. */
export const withError = (values, digits = 3) =>
  mean(values).toFixed(digits) + (values.length > 1 ? ` ± ${standardError(values).toFixed(digits)}` : "");

/** `withError` of each entry of the runs, which are objects with the same keys. */
export const summarized = (runs, digits) =>
  Object.fromEntries(
    Object.keys(runs[0]).map((name) => [
      name,
      withError(
        runs.map((run) => run[name]),
        digits,
      ),
    ]),
  );

/** The results of `trial(seed)` for the seeds 1 to `count`, run one after another. A quick run has one. */
export async function overSeeds(count, trial) {
  const results = [];
  for (let seed = 1; seed <= sized(count, 1); seed++) results.push(await trial(seed));
  return results;
}
