import { range, repeated } from "../../../core/shape.ts";
import {
  columnsOf,
  identityRows,
  inner,
  leadingSign,
  norm,
  over,
  plus,
  type Rows,
  rotateRows,
  sweepPairs,
  symmetricRows,
  times,
} from "./rows.ts";

const reflect = (x: number[], v: number[]): number[] => plus(x, -2 * inner(v, x), v);

/** Householder's method. From the columns of A, it gives the columns of Q and of R, with diag R ≥ 0. */
export function factorColumns(columns: Rows): [q: Rows, r: Rows] {
  const n = columns.length;
  const units = identityRows(n, columns[0]?.length);
  const [mirrors, signs, q, r]: [Rows, number[], Rows, Rows] = [[], [], [], []];
  for (let k = 0; k < n; k++) {
    const column = mirrors.reduce(reflect, columns[k]);
    const tail = column.map((value, i) => (i < k ? 0 : value));
    signs.push(tail[k] < 0 ? 1 : -1);
    const normal = plus(tail, -signs[k] * norm(tail), units[k]);
    mirrors.push(over(normal, norm(normal) || 1));
    q.push(mirrors.reduceRight(reflect, times(units[k], signs[k])));
    r.push([
      ...column.slice(0, k).map((value, i) => signs[i] * value),
      norm(tail),
      ...repeated(n - k - 1, 0),
    ]);
  }
  return [q, r];
}

/** Jacobi's method: each rotation makes one entry off the diagonal zero. */
export function eigenpairs(matrix: Rows): Rows[] {
  let a = symmetricRows(matrix);
  const vectors = identityRows(a.length);
  const negligible = Number.EPSILON * norm(a.flat());
  sweepPairs(a.length, (p, q) => {
    if (Math.abs(a[p][q]) <= negligible) return false;
    const angle = Math.atan((2 * a[p][q]) / (a[p][p] - a[q][q])) / 2;
    rotateRows(a, p, q, angle);
    a = columnsOf(a);
    rotateRows(a, p, q, angle);
    rotateRows(vectors, p, q, angle);
    return true;
  });
  const order = range(a.length).sort((i, j) => a[i][i] - a[j][j]);
  return [
    [order.map((k) => a[k][k])],
    columnsOf(order.map((k) => times(vectors[k], leadingSign(vectors[k])))),
  ];
}

/** One-sided Jacobi: turns pairs of columns of A until they are orthogonal, which makes them US. */
export function singularTriples(a: Rows): [u: Rows, s: Rows, v: Rows] {
  const size = norm(a.flat()) || 1;
  const columns = columnsOf(a).map((column) => over(column, size));
  const turns = identityRows(columns.length);
  sweepPairs(columns.length, (p, q) => {
    const [x, y] = [columns[p], columns[q]];
    if (Math.abs(inner(x, y)) <= 2 * Number.EPSILON * norm(x) * norm(y) + 1e-200) return false;
    const angle = Math.atan((2 * inner(x, y)) / (inner(x, x) - inner(y, y))) / 2;
    rotateRows(columns, p, q, angle);
    rotateRows(turns, p, q, angle);
    return true;
  });
  const order = range(columns.length).sort((i, j) => norm(columns[j]) - norm(columns[i]));
  const arranged = (vectors: Rows): Rows => order.map((k) => times(vectors[k], leadingSign(turns[k])));
  // Dividing by s would leave no direction for a zero column; QR completes the basis.
  const [u] = factorColumns(arranged(columns));
  return [columnsOf(u), [order.map((k) => size * norm(columns[k]))], columnsOf(arranged(turns))];
}
