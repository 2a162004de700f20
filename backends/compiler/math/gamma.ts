import type { Expr } from "../expression.ts";
import { LGAMMA, SINC, STIRLING } from "./coefficients.ts";
import { log } from "./exponential.ts";
import type { FloatOps } from "./float-ops.ts";

/** B₂, B₄, … */
const BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510];

/** Polygamma takes this many steps of its recurrence, and then as many terms of its asymptotic series. */
const POLYGAMMA_TERMS = { float32: 4, float64: 8 };

/** The fractional part of |x|, and the distance from x to the nearest whole number. Both are exact. */
function wholeNumberGap({ sub, abs, floor, atMost }: FloatOps, x: Expr): { fraction: Expr; distance: Expr } {
  const fraction = sub(abs(x), floor(abs(x)));
  return { fraction, distance: atMost(fraction, sub(1, fraction)) };
}

/** sin(πd)/π for |d| ≤ ½. */
const scaledSine = (ops: FloatOps, d: Expr): Expr =>
  ops.mul(d, ops.polynomial(ops.mul(d, d), SINC[ops.dtype]));

/** For x ≥ −½: Stirling's series from 4.5 on, and below that Γ(x + 1) = xΓ(x) to get within ½ of 2. */
function lgammaDirect(ops: FloatOps, x: Expr): Expr {
  const { sub, mul, mulAdd, div, neg, abs, lt, select, polynomial, dtype } = ops;
  const nearest = sub(mulAdd(x, 1, ops.rounder), ops.rounder);
  const below = (whole: number): Expr => lt(nearest, whole);
  const stepsUp = select(below(1), abs(mulAdd(x, x, x)), x);
  const stepsDown = mul(select(below(3), 1, sub(x, 1)), select(below(4), 1, sub(x, 2)));
  const logarithm = log(ops, select(below(2), stepsUp, select(below(5), stepsDown, x)));

  const t = sub(x, nearest);
  const small = mulAdd(t, polynomial(t, LGAMMA[dtype]), select(below(2), neg(logarithm), logarithm));
  const inverse = div(1, x);
  const correction = mulAdd(
    inverse,
    polynomial(mul(inverse, inverse), STIRLING[dtype]),
    Math.log(2 * Math.PI) / 2 - 0.5,
  );
  return select(below(5), small, mulAdd(sub(x, 0.5), sub(logarithm, 1), correction));
}

/** Negative arguments use Γ(x) Γ(−x) = −π/(x sin πx). */
export function lgamma(ops: FloatOps, x: Expr): Expr {
  const { add, mul, neg, abs, lt, select } = ops;
  const reflect = lt(x, -0.5);
  const direct = lgammaDirect(ops, select(reflect, abs(x), x));
  const { distance } = wholeNumberGap(ops, x);
  const reflected = neg(add(direct, log(ops, mul(abs(x), scaledSine(ops, distance)))));
  return select(reflect, select(lt(0, distance), reflected, Infinity), direct);
}

const factorial = (n: number): number => (n < 2 ? 1 : n * factorial(n - 1));

/** factor · xⁿ. The factor goes in first, so that xⁿ cannot underflow on its own. */
function scaledPower({ mul }: FloatOps, factor: number, x: Expr, n: number): Expr {
  const power = (m: number): Expr => (m === 1 ? x : mul(power(m >> 1), power(m - (m >> 1))));
  return n === 1 ? mul(x, factor) : mul(mul(power(n >> 1), factor), power(n - (n >> 1)));
}

/** (−1)ⁿ⁺¹ ψ⁽ⁿ⁾(x) = n! Σₖ (x + k)⁻ⁿ⁻¹ for x ≥ 0. The tail of the sum is DLMF 5.11.2 or 5.15.8. */
function polygammaSum(ops: FloatOps, n: number, x: Expr): Expr {
  const { add, sub, mul, mulAdd, div, polynomial } = ops;
  const terms = POLYGAMMA_TERMS[ops.dtype];
  const shifted = add(x, terms);
  const inverse = div(1, shifted);
  const leading = factorial(n - 1);
  const weights = BERNOULLI.slice(0, terms).map(
    (bernoulli, j) => (bernoulli * factorial(2 * j + n + 1)) / factorial(2 * j + 2) / leading,
  );
  const series = mul(
    inverse,
    mulAdd(inverse, polynomial(mul(inverse, inverse), weights), Math.max(n, 1) / 2),
  );
  let sum =
    n === 0 ? sub(series, log(ops, shifted)) : mul(scaledPower(ops, leading, inverse, n), add(series, 1));
  for (let k = terms - 1; k >= 0; k--)
    sum = add(sum, scaledPower(ops, factorial(n), div(1, add(x, k)), n + 1));
  return sum;
}

/** (−d/dx)ⁿ of c = π cot πx. It is a polynomial in c, because −c′ = π² + c². */
function cotangentDerivative(ops: FloatOps, n: number, c: Expr): Expr {
  let coefficients = [0, 1];
  for (let order = 0; order < n; order++) {
    const slope = (k: number): number => (k + 1) * (coefficients[k + 1] ?? 0);
    coefficients = Array.from({ length: order + 3 }, (_, k) => Math.PI ** 2 * slope(k) + slope(k - 2));
  }
  const nonZero = coefficients.filter((_, k) => (k + n) % 2 === 1);
  const even = ops.polynomial(ops.mul(c, c), nonZero);
  return n % 2 === 1 ? even : ops.mul(even, c);
}

/** Negative arguments use the reflection formula, DLMF 5.15.6. Poles take SciPy's values. */
export function polygamma(ops: FloatOps, n: number, x: Expr): Expr {
  const { add, sub, div, neg, abs, eq, lt, select, flipSign } = ops;
  const reflect = lt(x, 0);
  const direct = polygammaSum(ops, n, select(reflect, sub(1, x), abs(x)));
  const { fraction, distance } = wholeNumberGap(ops, x);
  const size = div(scaledSine(ops, sub(0.5, distance)), scaledSine(ops, distance));
  // The ratio of the two sines is |cot πx|, and x is negative.
  const periodic = cotangentDerivative(ops, n, flipSign(ops.mul(size, Math.PI), sub(fraction, 0.5)));
  const reflected = n % 2 === 1 ? sub(periodic, direct) : add(periodic, direct);
  const sum = select(reflect, select(eq(distance, 0), n === 0 ? NaN : Infinity, reflected), direct);
  return n % 2 === 1 ? sum : neg(sum);
}
