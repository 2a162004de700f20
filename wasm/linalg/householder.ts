// Reflections I − 2vvᵀ, and the QR factorisation made of them.
import { get, set } from "../memory";
import {
  addMultiple,
  divide,
  dot,
  entry,
  oneOrNaN,
  readMatrix,
  rescale,
  useElementBytes,
  writeMatrix,
} from "./matrix";

/** Replaces x by the unit v whose reflection takes x to α e₁, and returns α. A zero x stays zero. */
export function makeReflection(x: usize, length: u32): f64 {
  const scale = rescale(x, length);
  const alpha = -copysign<f64>(sqrt<f64>(dot(x, x, length)), load<f64>(x));
  if (alpha === 0) return 0;
  store<f64>(x, load<f64>(x) - alpha);
  divide(x, sqrt<f64>(-2 * alpha * load<f64>(x)), length);
  return alpha * scale;
}

export function reflect(x: usize, v: usize, length: u32): void {
  addMultiple(x, -2 * dot(v, x, length), v, length);
}

/** A = QR with diag R ≥ 0, for m ≥ n. It uses up `columns` = Aᵀ [n, m], and writes Qᵀ [n, m] and R [n, n]. */
export function factorQr(columns: usize, m: u32, n: u32, q: usize, r: usize): void {
  memory.fill(q, 0, n * m * 8);
  memory.fill(r, 0, n * n * 8);
  for (let k: u32 = 0; k < n; k++) {
    const v = entry(columns, m, k, k);
    const alpha = makeReflection(v, m - k);
    const sign = copysign<f64>(1, alpha);
    set<f64>(r, k * n + k, sign * alpha);
    for (let j = k + 1; j < n; j++) {
      reflect(entry(columns, m, j, k), v, m - k);
      set<f64>(r, k * n + j, sign * get<f64>(columns, j * m + k));
    }
    set<f64>(q, k * m + k, sign);
    for (let j: i32 = k; j >= 0; j--) reflect(entry(q, m, k, j), entry(columns, m, j, j), m - j);
  }
}

export function qr(
  input: usize,
  outQ: usize,
  outR: usize,
  columns: usize,
  bytes: u32,
  count: u32,
  m: u32,
  n: u32,
): void {
  useElementBytes(bytes);
  const q = entry(columns, m, n, 0);
  const r = entry(q, m, n, 0);
  for (let index: u32 = 0; index < count; index++) {
    readMatrix(input, index, m, n, columns, true);
    const scale = rescale(columns, m * n);
    factorQr(columns, m, n, q, r);
    writeMatrix(outQ, index, m, n, q, true, oneOrNaN(scale));
    writeMatrix(outR, index, n, n, r, false, scale);
  }
}
