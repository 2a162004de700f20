import { readFileSync } from "node:fs";

/** Rows of arguments and then the true value, written by scripts/special-values.py. */
export const specialValues = JSON.parse(
  readFileSync(new URL("special-values.json", import.meta.url), "utf8"),
);

const factorial = (n) => (n < 2 ? 1 : n * factorial(n - 1));

/** Where a function crosses zero by cancellation, errors count against the size of what cancels. */
function cancellingSize({ name, order }, x) {
  if (name === "lgamma") return x < -2 ? 4 : x < 3 ? 0.1 : 0;
  if (name === "polygamma" && order === 0) return x < 0 ? 4 : 1;
  if (name === "polygamma" && order % 2 === 0 && x < 0) return factorial(order) * 2 ** (order + 1);
  return 0;
}

/** float32 may be 5 to 10 units off in the last place. Polygamma raises a rounded number to a power. */
const tolerance = (dtype, { order = 0 }) => (dtype === "float64" ? 1e-13 : (5 + 1.5 * order) * 2 ** -23);

/** float32 may flush to zero. float64 may be a few subnormal steps off. */
const UNDERFLOW = { float32: 2e-38, float64: 4 * Number.MIN_VALUE };

/** The error of `actual` in a row of `table`, as a share of what is allowed. */
export function errorShare(dtype, table, row, actual) {
  const exact = Number(row.at(-1));
  const rounded = dtype === "float32" ? Math.fround(exact) : exact;
  if (!Number.isFinite(rounded) || !Number.isFinite(actual)) return Object.is(actual, rounded) ? 0 : Infinity;
  const size = Math.max(Math.abs(exact), cancellingSize(table, Number(row[0])));
  return Math.abs(actual - exact) / (tolerance(dtype, table) * size + UNDERFLOW[dtype]);
}
