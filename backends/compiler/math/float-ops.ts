import type { Expr, Expressions, Term } from "../expression.ts";

const NAMES = [
  ...(["add", "sub", "mul", "mulAdd", "div", "neg", "abs", "sqrt", "floor"] as const),
  ...(["atLeast", "atMost", "eq", "lt", "le", "and", "or", "xor", "select"] as const),
];

const FORMATS = {
  float32: { bits: 32, fractionBits: 23, bias: 127 },
  float64: { bits: 64, fractionBits: 52, bias: 1023 },
};

type Operations = Record<(typeof NAMES)[number], (...terms: Term[]) => Expr>;

export type FloatOps = ReturnType<typeof floatOps>;

/** The scalar operations as plain functions, in the precision of `like`, with the facts of that format. */
export function floatOps(make: Expressions, like: Expr) {
  const dtype = like.dtype as keyof typeof FORMATS;
  const typed = (term: Term): Expr => (typeof term === "number" ? make.constant(dtype, term) : term);
  const ops = Object.fromEntries(
    NAMES.map((name) => [name, (...terms: Term[]) => make.op(name, ...terms.map(typed))]),
  ) as Operations;
  return {
    ...ops,
    ...FORMATS[dtype],
    make,
    dtype,
    /** Adding this with `mulAdd` rounds a product to a whole number, which the low bits of the sum then hold. */
    rounder: 1.5 * 2 ** FORMATS[dtype].fractionBits,
    /** Σ coefficients[k] · xᵏ, by Horner's rule. */
    polynomial: (x: Expr, coefficients: readonly number[]): Expr =>
      coefficients.map(typed).reduceRight((sum, coefficient) => ops.mulAdd(sum, x, coefficient)),
    /** x, negated where the sign bit of `sign` is set. */
    flipSign: (x: Expr, sign: Expr): Expr => ops.xor(x, ops.and(sign, -0)),
  };
}
