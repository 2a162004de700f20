// Special functions in float64: plain series, chosen for clarity over speed.

const SQRT_PI = Math.sqrt(Math.PI);

/** B₂, B₄, … */
const BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510];

/** exp(±x²), with the leading part of x squared exactly. */
function expOfSquare(sign: 1 | -1, x: number): number {
  const size = Math.min(Math.abs(x), 30);
  const head = Math.fround(size);
  return Math.exp(sign * head * head) * Math.exp(sign * (size - head) * (size + head));
}

/** The error function. Near 0 it is the series DLMF 7.6.2. */
export function erf(x: number): number {
  if (Math.abs(x) >= 1) return Math.sign(x) * (1 - erfc(Math.abs(x)));
  let sum = 1;
  for (let k = 25; k > 0; k--) sum = 1 + (sum * 2 * x * x) / (2 * k + 1);
  return x * ((2 / SQRT_PI) * Math.exp(-x * x) * sum);
}

/** 1 − erf(x), accurate in the tail. */
export const erfc = (x: number): number => (x >= 1 ? expOfSquare(-1, x) * erfcx(x) : 1 - erf(x));

/** exp(x²) erfc(x). From 1 on it is Laplace's continued fraction. */
export function erfcx(x: number): number {
  if (x < 1) return expOfSquare(1, x) * erfc(x);
  let denominator = x;
  for (let k = Math.ceil(20 + 250 / (x * x)); k > 0; k--) denominator = x + k / 2 / denominator;
  return 1 / SQRT_PI / denominator;
}

/** The inverse of erf, by Newton's method: on erf near 0, and on log erfc in the tails. */
export function erfinv(y: number): number {
  const size = Math.abs(y);
  if (!(size < 1)) return size === 1 ? y * Infinity : NaN;
  let x = size < 0.5 ? size : Math.sqrt(-Math.log(1 - size));
  for (let step = 0; step < 6; step++) {
    const move = size < 0.5 ? (size - erf(x)) * Math.exp(x * x) : Math.log(erfc(x) / (1 - size)) * erfcx(x);
    x += move * (SQRT_PI / 2);
  }
  return Math.sign(y) * x;
}

/** log |Γ(x)|, by reflection, recurrence and Stirling's series (DLMF 5.5.3, 5.5.1 and 5.11.1). */
export function lgamma(x: number): number {
  if (Math.abs(x) === Infinity || (x <= 0 && Number.isInteger(x))) return Infinity;
  if (x === 1 || x === 2) return 0;
  if (Math.abs(x) < 0.5) return lgamma(x + 1) - Math.log(Math.abs(x));
  if (x < 0) return Math.log(Math.PI / Math.abs(Math.sin(Math.PI * (x - Math.round(x))))) - lgamma(1 - x);
  let z = x;
  let product = 1;
  for (; z < 8; z++) product *= z;
  const series = BERNOULLI.reduce((sum, b, j) => sum + b / ((2 * j + 2) * (2 * j + 1) * z ** (2 * j + 1)), 0);
  return (z - 0.5) * (Math.log(z) - 1) - Math.log(product) + (Math.log(2 * Math.PI) - 1) / 2 + series;
}

/** n!/xⁿ, a factor at a time so that neither part overflows alone. */
function factorialOverPower(n: number, x: number): number {
  let product = 1;
  for (let k = n; k > 0; k--) product *= k / x;
  return product;
}

/** Derivative number `order` + 1 of lgamma. Poles take SciPy's values. */
export function polygamma(order: number, x: number): number {
  const sign = order % 2 === 1 ? 1 : -1;
  if (x <= 0 && Number.isInteger(x)) return order === 0 && x < 0 ? NaN : sign * Infinity;
  if (x < 0) {
    // The sum of (x + k)^−(order + 1) over all whole k has period 1. Take away the part with k < 0.
    const periodic = polygamma(order, x - Math.floor(x)) + sign * polygamma(order, Math.ceil(x) - x);
    return periodic - sign * polygamma(order, 1 - x);
  }
  // The recurrence DLMF 5.15.5 leads to where the asymptotic series 5.15.8 holds.
  let z = x;
  let sum = 0;
  for (; z < 15 + order; z++) sum += factorialOverPower(order, z) / z;
  sum += order === 0 ? -Math.log(z) : factorialOverPower(order - 1, z) / z;
  sum += factorialOverPower(order, z) / (2 * z);
  BERNOULLI.forEach((bernoulli, j) => {
    sum += (bernoulli * factorialOverPower(2 * j + order + 1, z)) / z / factorialOverPower(2 * j + 2, 1);
  });
  return sign * sum;
}

const ROTATIONS = [13, 15, 26, 6, 17, 29, 16, 24];

/** Threefry-2x32 with 20 rounds. Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3". */
export function threefry(key0: number, key1: number, counter0: number, counter1: number): [number, number] {
  const keys = [key0, key1, key0 ^ key1 ^ 0x1bd11bda];
  let left = (counter0 + key0) | 0;
  let right = (counter1 + key1) | 0;
  for (let round = 1; round <= 20; round++) {
    const places = ROTATIONS[(round - 1) % 8];
    left = (left + right) | 0;
    right = ((right << places) | (right >>> (32 - places))) ^ left;
    if (round % 4 === 0) {
      const injection = round / 4;
      left = (left + keys[injection % 3]) | 0;
      right = (right + keys[(injection + 1) % 3] + injection) | 0;
    }
  }
  return [left >>> 0, right >>> 0];
}
