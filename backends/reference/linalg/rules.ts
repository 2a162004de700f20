import type { SolveParams } from "../../../core/primitives/linalg/solve.ts";
import type { Rule } from "../rule.ts";
import { eigenpairs, factorColumns, singularTriples } from "./orthogonal.ts";
import { columnsOf, factorEach, inner, matricesOf, symmetricRows } from "./rows.ts";
import { logdetOfRows, lowerFactor, solveRows } from "./triangular.ts";

export const linalgRules: Record<string, Rule> = {
  cholesky: ([a]) => factorEach(a, 1, (rows) => [lowerFactor(symmetricRows(rows))]),
  solve([a, b], params: SolveParams) {
    const sides = matricesOf(b);
    return [matricesOf(a).flatMap((rows, index) => solveRows(rows, sides[index], params).flat())];
  },
  logdet: ([a]) => [matricesOf(a).map(logdetOfRows)],
  qr: ([a]) => factorEach(a, 2, (rows) => factorColumns(columnsOf(rows)).map(columnsOf)),
  eigh: ([a]) => factorEach(a, 2, eigenpairs),
  svd: ([a]) => factorEach(a, 3, singularTriples),
  pseudoInverse([a]) {
    const [m, n] = a.shape.slice(-2);
    // What rounding the input, or factoring it, can make of a zero singular value.
    const cutoff = Math.max(a.dtype === "float32" ? 2 ** -23 * Math.sqrt(n) : 0, Number.EPSILON * m);
    return factorEach(a, 1, (rows) => {
      const [u, [s], v] = singularTriples(rows);
      const weighted = v.map((row) => row.map((value, k) => (s[k] > cutoff * s[0] ? value / s[k] : 0)));
      return [weighted.map((left) => u.map((right) => inner(left, right)))];
    });
  },
};
