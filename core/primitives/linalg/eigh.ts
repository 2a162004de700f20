import { applyAll } from "../../apply.ts";
import type { Primitive } from "../../primitive.ts";
import { range } from "../../shape.ts";
import { scale } from "../index.ts";
import {
  diagonalOf,
  inverseGaps,
  only,
  product,
  resultSpec,
  symmetricPart,
  transposed,
  widthOf,
} from "./matrix.ts";
import {
  columnsOf,
  factorEach,
  identityRows,
  leadingSign,
  norm,
  type Rows,
  rotateRows,
  sweepPairs,
  symmetricRows,
  times,
} from "./rows.ts";

/** Jacobi's method: each rotation makes one entry off the diagonal zero. */
function eigenpairs(matrix: Rows): Rows[] {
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

/** The ascending eigenvalues of (A + Aᵀ)/2, and its eigenvectors in columns. */
export const eighPrimitive: Primitive<null> = {
  name: "eigh",
  infer: ([a]) => [resultSpec(a, widthOf(a)), resultSpec(a, widthOf(a), widthOf(a))],
  reference: ([a]) => factorEach(a, 2, eigenpairs),
  jvp(_, tangents, __, [values, vectors]) {
    const change = product(transposed(vectors), symmetricPart(only(tangents)), vectors);
    return [diagonalOf(change), product(vectors, scale(inverseGaps(values), change))];
  },
  batch: (inputs) => applyAll(eighPrimitive, inputs, null),
};
