import { applyAll } from "../../apply.ts";
import type { Primitive } from "../../primitive.ts";
import { repeated } from "../../shape.ts";
import { heightOf, keep, only, product, resultSpec, transposed, widthOf } from "./matrix.ts";
import { columnsOf, factorEach, identityRows, inner, norm, over, plus, type Rows, times } from "./rows.ts";
import { solveTangent } from "./solve.ts";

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

/** The thin factors Q [..., m, n] and R [..., n, n], for m ≥ n. */
export const qrPrimitive: Primitive<null> = {
  name: "qr",
  infer: ([a]) => [resultSpec(a, heightOf(a), widthOf(a)), resultSpec(a, widthOf(a), widthOf(a))],
  reference: ([a]) => factorEach(a, 2, (rows) => factorColumns(columnsOf(rows)).map(columnsOf)),
  jvp(_, tangents, __, [q, r]) {
    // Qᵀ dA R⁻¹ is the sum of Qᵀ dQ, which is antisymmetric, and dR R⁻¹, which is upper triangular.
    const whitened = transposed(solveTangent(transposed(r), transposed(only(tangents)), "lower"));
    const sum = product(transposed(q), whitened);
    const upper = keep(sum, "le").add(transposed(keep(sum, "gt")));
    return [whitened.sub(product(q, upper)), product(upper, r)];
  },
  batch: (inputs) => applyAll(qrPrimitive, inputs, null),
};
