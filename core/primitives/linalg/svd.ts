import { apply, applyAll, primitive } from "../../apply.ts";
import type { Primitive } from "../../primitive.ts";
import { range } from "../../shape.ts";
import type { Tensor } from "../../tensor.ts";
import { reciprocal, scale } from "../index.ts";
import {
  diagonalOf,
  heightOf,
  inverseGaps,
  only,
  plusTranspose,
  product,
  resultSpec,
  transposed,
  widthOf,
} from "./matrix.ts";
import { factorColumns } from "./qr.ts";
import {
  columnsOf,
  factorEach,
  identityRows,
  inner,
  leadingSign,
  norm,
  over,
  type Rows,
  rotateRows,
  sweepPairs,
  times,
} from "./rows.ts";

/** One-sided Jacobi: turns pairs of columns of A until they are orthogonal, which makes them US. */
function singularTriples(a: Rows): [u: Rows, s: Rows, v: Rows] {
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

/** U, s and V with A = U diag(s) Vᵀ, for m ≥ n. Townsend, "Differentiating the singular value decomposition". */
export const svdPrimitive: Primitive<null> = {
  name: "svd",
  infer([a]) {
    const n = widthOf(a);
    return [resultSpec(a, heightOf(a), n), resultSpec(a, n), resultSpec(a, n, n)];
  },
  reference: ([a]) => factorEach(a, 3, singularTriples),
  jvp(_, tangents, __, [u, s, v]) {
    const turned = product(only(tangents), v);
    const change = product(transposed(u), turned);
    const gaps = inverseGaps(s.square());
    const spin = (x: Tensor): Tensor => scale(gaps, plusTranspose(scale(x, s.expandDims(-2))));
    let du = product(u, spin(change));
    if (heightOf(u) > widthOf(u)) {
      du = du.add(scale(turned.sub(product(u, change)), reciprocal(s).expandDims(-2)));
    }
    return [du, diagonalOf(change), product(v, spin(transposed(change)))];
  },
  batch: (inputs) => applyAll(svdPrimitive, inputs, null),
};

/** A⁺ for m ≥ n. Its derivative at constant rank is from Golub and Pereyra, "The differentiation of pseudo-inverses". */
export const pseudoInversePrimitive: Primitive<null> = /* @__PURE__ */ primitive({
  name: "pseudoInverse",
  infer: ([a]) => resultSpec(a, widthOf(a), heightOf(a)),
  reference([a]) {
    // What rounding the input, or factoring it, can make of a zero singular value.
    const rounding = a.dtype === "float32" ? 2 ** -23 * Math.sqrt(widthOf(a)) : 0;
    const cutoff = Math.max(rounding, Number.EPSILON * heightOf(a));
    return factorEach(a, 1, (rows) => {
      const [u, [s], v] = singularTriples(rows);
      const weighted = v.map((row) => row.map((value, k) => (s[k] > cutoff * s[0] ? value / s[k] : 0)));
      return [weighted.map((left) => u.map((right) => inner(left, right)))];
    })[0];
  },
  jvp([a], tangents, _, p) {
    const change = product(p, only(tangents));
    // Each product is grouped so that no m × m matrix is formed.
    const left = product(p, transposed(p), transposed(only(tangents)));
    const right = product(transposed(change), p);
    return left
      .sub(product(left, a, p))
      .add(right.sub(product(p, a, right)))
      .sub(product(change, p));
  },
  batch: (inputs) => apply(pseudoInversePrimitive, inputs, null),
});
