import { apply, primitive } from "../../apply.ts";
import type { Primitive } from "../../primitive.ts";
import { repeated } from "../../shape.ts";
import { literal, scale } from "../index.ts";
import { keep, only, product, resultSpec, symmetricPart, transposed, widthOf } from "./matrix.ts";
import { factorEach, inner, type Rows, symmetricRows, times } from "./rows.ts";
import { solveTangent } from "./solve.ts";

function lowerFactor(a: Rows): Rows {
  const lower = a.map(() => repeated(a.length, 0));
  for (let i = 0; i < a.length; i++) {
    for (let j = 0; j < i; j++) lower[i][j] = (a[i][j] - inner(lower[i], lower[j])) / lower[j][j];
    const square = a[i][i] - inner(lower[i], lower[i]);
    if (!(square > 0)) return lower.map((row) => times(row, NaN));
    lower[i][i] = Math.sqrt(square);
  }
  return lower;
}

/** L with LLᵀ = (A + Aᵀ)/2, or NaN. The derivative is from Murray, "Differentiation of the Cholesky decomposition". */
export const choleskyPrimitive: Primitive<null> = /* @__PURE__ */ primitive({
  name: "cholesky",
  infer: ([a]) => resultSpec(a, widthOf(a), widthOf(a)),
  reference: ([a]) => factorEach(a, 1, (rows) => [lowerFactor(symmetricRows(rows))])[0],
  jvp(_, tangents, __, lower) {
    const halfWhitened = solveTangent(lower, symmetricPart(only(tangents)), "lower");
    const whitened = solveTangent(lower, transposed(halfWhitened), "lower"); // L⁻¹ dA L⁻ᵀ
    return product(lower, keep(whitened, "gt").add(scale(keep(whitened, "eq"), literal(0.5, lower.dtype))));
  },
  batch: (inputs) => apply(choleskyPrimitive, inputs, null),
});
