// The symmetric eigenproblem: reduction to tridiagonal form, then implicit QR steps with Wilkinson's shift.
import { get, set } from "../memory";
import { makeReflection, reflect } from "./householder";
import {
  addMultiple,
  divide,
  dot,
  entry,
  leadingSign,
  oneOrNaN,
  readMatrix,
  rescale,
  rotate,
  sortWithRows,
  symmetrise,
  useElementBytes,
  writeMatrix,
} from "./matrix";

/** a = Zᵀ T Z, where T has the diagonal d and the off-diagonal e. */
function tridiagonalise(a: usize, n: u32, d: usize, e: usize, z: usize): void {
  memory.fill(z, 0, n * n * 8);
  for (let k: u32 = 0; k < n; k++) {
    set<f64>(d, k, get<f64>(a, k * n + k));
    set<f64>(z, k * n + k, 1);
    for (let j = k; j > 0; j--) reflect(entry(z, n, k, j), entry(a, n, j - 1, j), n - j);
    const rest = n - k - 1;
    if (rest === 0) break;

    // Reflecting the rest B on both sides subtracts 2(vwᵀ + wvᵀ), with w = Bv − (vᵀBv)v.
    const v = entry(a, n, k, k + 1);
    const w = entry(d, 1, k + 1, 0);
    set<f64>(e, k, makeReflection(v, rest));
    for (let i: u32 = 0; i < rest; i++) set<f64>(w, i, dot(entry(v, n, i + 1, 0), v, rest));
    addMultiple(w, -dot(v, w, rest), v, rest);
    for (let i: u32 = 0; i < rest; i++) {
      addMultiple(entry(v, n, i + 1, 0), -2 * get<f64>(v, i), w, rest);
      addMultiple(entry(v, n, i + 1, 0), -2 * get<f64>(w, i), v, rest);
    }
  }
}

/** The floor, relative to a matrix of size 1, keeps the products of a QR step from underflowing. */
function isNegligible(d: usize, e: usize, k: u32): bool {
  const beside = abs<f64>(get<f64>(d, k)) + abs<f64>(get<f64>(d, k + 1));
  return abs<f64>(get<f64>(e, k)) <= 0.5 * f64.EPSILON * beside + 1e-70;
}

/** One shifted QR step on rows `first` to `last` of T, chasing the bulge down with rotations. */
function qrStep(d: usize, e: usize, z: usize, n: u32, first: u32, last: u32): void {
  const half = (get<f64>(d, last - 1) - get<f64>(d, last)) / 2;
  const square = get<f64>(e, last - 1) * get<f64>(e, last - 1);
  const shift = get<f64>(d, last) - square / (half + copysign<f64>(sqrt<f64>(half * half + square), half));
  let x = get<f64>(d, first) - shift;
  let bulge = get<f64>(e, first);
  for (let k = first; k < last; k++) {
    const radius = sqrt<f64>(x * x + bulge * bulge);
    const c = radius > 0 ? x / radius : 1;
    const s = radius > 0 ? bulge / radius : 0;
    if (k > first) set<f64>(e, k - 1, radius);
    const coupling = get<f64>(e, k);
    const t = s * (get<f64>(d, k + 1) - get<f64>(d, k)) + 2 * c * coupling;
    set<f64>(d, k, get<f64>(d, k) + s * t);
    set<f64>(d, k + 1, get<f64>(d, k + 1) - s * t);
    x = c * t - coupling;
    set<f64>(e, k, x);
    if (k + 1 < last) {
      bulge = s * get<f64>(e, k + 1);
      set<f64>(e, k + 1, c * get<f64>(e, k + 1));
    }
    rotate(entry(z, n, k, 0), entry(z, n, k + 1, 0), n, c, s);
  }
}

/** Leaves the eigenvalues in d and the eigenvectors in the rows of z. Two or three steps each are usual. */
function diagonalise(d: usize, e: usize, z: usize, n: u32): bool {
  let stepsLeft = 60 * n;
  for (let last: i32 = n - 1; last > 0; ) {
    let first = last;
    while (first > 0 && !isNegligible(d, e, first - 1)) first--;
    if (first === last) last--;
    else if (stepsLeft-- === 0) return false;
    else qrStep(d, e, z, n, first, last);
  }
  return true;
}

export function eigh(
  input: usize,
  values: usize,
  vectors: usize,
  a: usize,
  bytes: u32,
  count: u32,
  n: u32,
): void {
  useElementBytes(bytes);
  const z = entry(a, n, n, 0);
  const d = entry(z, n, n, 0);
  const e = entry(d, n, 1, 0);
  for (let index: u32 = 0; index < count; index++) {
    readMatrix(input, index, n, n, a, false);
    symmetrise(a, n);
    let scale = rescale(a, n * n);
    tridiagonalise(a, n, d, e, z);
    if (!diagonalise(d, e, z, n)) scale = NaN;
    sortWithRows(d, n, 1, z, 0);
    for (let k: u32 = 0; k < n; k++) divide(entry(z, n, k, 0), leadingSign(entry(z, n, k, 0), n), n);
    writeMatrix(values, index, 1, n, d, false, scale);
    writeMatrix(vectors, index, n, n, z, true, oneOrNaN(scale));
  }
}
