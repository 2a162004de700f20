// Matrices as arrays of rows of plain numbers.
import { range, repeated, sizeOf } from "../../../core/shape.ts";
import type { Dense } from "../rule.ts";

/** A matrix, row by row. */
export type Rows = number[][];

/** The matrices in the last two axes of `x`. */
export function matricesOf(x: Dense): Rows[] {
  const [m, n] = x.shape.slice(-2);
  const rowAt = (row: number): number[] => Array.from(x.data.subarray(row * n, (row + 1) * n));
  return range(sizeOf(x.shape.slice(0, -2))).map((index) => range(m, index * m).map(rowAt));
}

/** The `count` factors of each matrix of `x`. They are all NaN if an entry of the matrix is not finite. */
export function factorEach(x: Dense, count: number, factor: (a: Rows) => Rows[]): number[][] {
  const results = matricesOf(x).map((a) => {
    if (a.flat().every(Number.isFinite)) return factor(a);
    return factor(a.map((row) => repeated(row.length, 0))).map((part) => part.map((row) => times(row, NaN)));
  });
  return range(count).map((k) => results.flatMap((parts) => parts[k].flat()));
}

export const inner = (x: number[], y: number[]): number => x.reduce((sum, value, k) => sum + value * y[k], 0);

export const norm = (x: number[]): number => x.reduce((length, value) => Math.hypot(length, value), 0);

export const times = (x: number[], factor: number): number[] => x.map((value) => value * factor);

export const over = (x: number[], divisor: number): number[] => x.map((value) => value / divisor);

/** x + factor · y */
export const plus = (x: number[], factor: number, y: number[]): number[] =>
  x.map((value, k) => value + factor * y[k]);

export const columnsOf = (a: Rows): Rows => range(a[0]?.length ?? 0).map((j) => a.map((row) => row[j]));

export const identityRows = (m: number, n = m): Rows =>
  range(m).map((i) => range(n).map((j) => Number(i === j)));

export const symmetricRows = (a: Rows): Rows =>
  a.map((row, i) => row.map((value, j) => value / 2 + a[j][i] / 2));

/** Turns rows p and q by an angle, in place. */
export function rotateRows(a: Rows, p: number, q: number, angle: number): void {
  const [c, s] = [Math.cos(angle), Math.sin(angle)];
  [a[p], a[q]] = [plus(times(a[p], c), s, a[q]), plus(times(a[q], c), -s, a[p])];
}

/** Jacobi's method: visits the pairs p < q again and again, until `turn` has nothing to do for any of them. */
export function sweepPairs(n: number, turn: (p: number, q: number) => boolean): void {
  for (let sweep = 0, isDone = false; sweep < 100 && !isDone; sweep++) {
    isDone = true;
    for (let p = 0; p < n; p++) for (let q = p + 1; q < n; q++) if (turn(p, q)) isDone = false;
  }
}

/** The sign of the first entry that is as large as any, give or take rounding. It fixes a vector's sign. */
export function leadingSign(x: number[]): number {
  const threshold = 0.999 * Math.max(...x.map(Math.abs));
  return Math.sign(x.find((value) => Math.abs(value) >= threshold) ?? 1);
}
