import type { SolveParams } from "../../../core/primitives/linalg/solve.ts";
import { range, repeated } from "../../../core/shape.ts";
import { inner, over, plus, type Rows, times } from "./rows.ts";

export function lowerFactor(a: Rows): Rows {
  const lower = a.map(() => repeated(a.length, 0));
  for (let i = 0; i < a.length; i++) {
    for (let j = 0; j < i; j++) lower[i][j] = (a[i][j] - inner(lower[i], lower[j])) / lower[j][j];
    const square = a[i][i] - inner(lower[i], lower[i]);
    if (!(square > 0)) return lower.map((row) => times(row, NaN));
    lower[i][i] = Math.sqrt(square);
  }
  return lower;
}

/** Gaussian elimination with row exchanges, in place: the upper triangle of `a` becomes U. */
function eliminate(a: Rows, b: Rows): void {
  for (let k = 0; k < a.length; k++) {
    let best = k;
    for (let i = k + 1; i < a.length; i++) if (!(Math.abs(a[i][k]) <= Math.abs(a[best][k]))) best = i;
    for (const rows of [a, b]) [rows[k], rows[best]] = [rows[best], rows[k]];
    for (let i = k + 1; i < a.length && a[k][k] !== 0; i++) {
      const factor = -a[i][k] / a[k][k];
      for (const rows of [a, b]) rows[i] = plus(rows[i], factor, rows[k]);
    }
  }
}

export function solveRows(a: Rows, b: Rows, { part, guarded }: SolveParams): Rows {
  const x = [...b];
  if (part === "full") eliminate(a, x);
  const order = part === "lower" ? range(a.length) : range(a.length).reverse();
  for (const [step, i] of order.entries()) {
    for (const j of order.slice(0, step)) x[i] = plus(x[i], -a[i][j], x[j]);
    x[i] = over(x[i], a[i][i]);
  }
  return x.map((row) => row.map((value, j) => (guarded && b.every((side) => side[j] === 0) ? 0 : value)));
}

export function logdetOfRows(a: Rows): number {
  eliminate(
    a,
    a.map(() => []),
  );
  return a.reduce((sum, row, k) => sum + Math.log(Math.abs(row[k])), 0);
}
