import { apply, primitive } from "../../apply.ts";
import type { Primitive } from "../../primitive.ts";
import { range, sizeOf } from "../../shape.ts";
import type { Tensor } from "../../tensor.ts";
import { scale } from "../index.ts";
import { heightOf, identityLike, keep, only, product, resultSpec, transposed, widthOf } from "./matrix.ts";
import { matricesOf, over, plus, type Rows } from "./rows.ts";

/** The part of a matrix that a solve reads. */
export type Part = "upper" | "lower" | "full";

interface SolveParams {
  part: Part;
  /** A column of zeros has the solution zero whatever the matrix, as derivatives need. */
  guarded: boolean;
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

function solveRows(a: Rows, b: Rows, { part, guarded }: SolveParams): Rows {
  const x = [...b];
  if (part === "full") eliminate(a, x);
  const order = part === "lower" ? range(a.length) : range(a.length).reverse();
  for (const [step, i] of order.entries()) {
    for (const j of order.slice(0, step)) x[i] = plus(x[i], -a[i][j], x[j]);
    x[i] = over(x[i], a[i][i]);
  }
  return x.map((row) => row.map((value, j) => (guarded && b.every((side) => side[j] === 0) ? 0 : value)));
}

/** X with AX = B, for A [..., n, n] and B [..., n, k] with equal batch axes. */
export const solvePrimitive: Primitive<SolveParams> = /* @__PURE__ */ primitive<SolveParams>({
  name: "solve",
  infer: ([a, b]) => resultSpec(a, heightOf(b), widthOf(b)),
  reference([a, b], params) {
    const sides = matricesOf(b);
    return matricesOf(a).flatMap((rows, index) => solveRows(rows, sides[index], params).flat());
  },
  jvp([a], [da, db], { part }, x) {
    if (!da) return db && solveTangent(a, db, part);
    const change = product(part === "full" ? da : keep(da, part === "lower" ? "ge" : "le"), x);
    return solveTangent(a, db ? db.sub(change) : change.neg(), part);
  },
  transpose(cotangent, [a], { part }) {
    const mirrored = ({ upper: "lower", lower: "upper", full: "full" } as const)[part];
    return [null, solveTangent(transposed(a as Tensor), cotangent, mirrored)];
  },
  batch: ([a, b], [, isBatched], params, size) =>
    solveSharing(a, isBatched ? b : b.broadcastTo([size, ...b.shape]), params),
});

/** Solves where `b` may have more leading axes than `a`. They become columns, so that `a` is factored once. */
export function solveSharing(a: Tensor, b: Tensor, params: SolveParams): Tensor {
  const [rank, extra] = [a.shape.length, b.shape.length - a.shape.length];
  if (extra === 0) return apply(solvePrimitive, [a, b], params);
  const moved = b.transpose([...range(rank, extra), ...range(extra)]);
  const columns = moved.reshape([...moved.shape.slice(0, rank - 1), sizeOf(moved.shape.slice(rank - 1))]);
  const x = apply(solvePrimitive, [a, columns], params);
  return x.reshape(moved.shape).transpose([...range(extra, rank), ...range(rank)]);
}

/** A⁻¹B inside a derivative rule. */
export function solveTangent(a: Tensor, b: Tensor, part: Part): Tensor {
  return apply(solvePrimitive, [a, b], { part, guarded: true });
}

function logdetOfRows(a: Rows): number {
  eliminate(
    a,
    a.map(() => []),
  );
  return a.reduce((sum, row, k) => sum + Math.log(Math.abs(row[k])), 0);
}

/** log |det A|, whose gradient is A⁻ᵀ. */
export const logdetPrimitive: Primitive<null> = /* @__PURE__ */ primitive({
  name: "logdet",
  infer: ([a]) => resultSpec(a),
  reference: ([a]) => matricesOf(a).map(logdetOfRows),
  jvp: ([a], tangents) =>
    scale(solveTangent(transposed(a), identityLike(a), "full"), only(tangents)).sum([-2, -1]),
  batch: (inputs) => apply(logdetPrimitive, inputs, null),
});
