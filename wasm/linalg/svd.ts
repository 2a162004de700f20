// The thin SVD of a matrix with m ≥ n: QR, then one-sided Jacobi rotations of the rows of R.
import { get, set } from "../memory";
import { factorQr } from "./householder";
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
  useElementBytes,
  writeMatrix,
} from "./matrix";

// Parts of the scratch space. After `factorSvd`, A = scale · uᵀ diag(s) v.
let u: usize = 0; // [n, m]
let q: usize = 0; // [n, m]
let v: usize = 0; // [n, n]
let s: usize = 0; // [n]

/** Rotates pairs of rows of r until all are orthogonal, and the rows of `turns` alike. */
function orthogonaliseRows(r: usize, turns: usize, n: u32): bool {
  const tolerance = 2 * f64.EPSILON * sqrt<f64>(n);
  for (let sweep = 0; sweep < 100; sweep++) {
    let isDone = true;
    for (let i: u32 = 0; i < n; i++) {
      for (let j = i + 1; j < n; j++) {
        const x = entry(r, n, i, 0);
        const y = entry(r, n, j, 0);
        const xx = dot(x, x, n);
        const yy = dot(y, y, n);
        const xy = dot(x, y, n);
        if (min<f64>(xx, yy) < 1e-200 || abs<f64>(xy) <= tolerance * sqrt<f64>(xx) * sqrt<f64>(yy)) continue;
        isDone = false;
        const cotangent = (xx - yy) / (2 * xy);
        const tangent = 1 / (cotangent + copysign<f64>(sqrt<f64>(1 + cotangent * cotangent), cotangent));
        const c = 1 / sqrt<f64>(1 + tangent * tangent);
        rotate(x, y, n, c, c * tangent);
        rotate(entry(turns, n, i, 0), entry(turns, n, j, 0), n, c, c * tangent);
      }
    }
    if (isDone) return true;
  }
  return false;
}

function factorSvd(input: usize, index: u32, scratch: usize, m: u32, n: u32): f64 {
  u = scratch;
  q = entry(u, m, n, 0);
  v = entry(q, m, n, 0);
  s = entry(v, n, n, 0);
  const r = entry(s, n, 1, 0);
  const turns = entry(r, n, n, 0);
  readMatrix(input, index, m, n, u, true);
  let scale = rescale(u, m * n);
  factorQr(u, m, n, q, r);

  memory.fill(turns, 0, n * n * 8);
  for (let k: u32 = 0; k < n; k++) set<f64>(turns, k * n + k, 1);
  if (!orthogonaliseRows(r, turns, n)) scale = NaN;
  for (let k: u32 = 0; k < n; k++) set<f64>(s, k, sqrt<f64>(dot(entry(r, n, k, 0), entry(r, n, k, 0), n)));
  sortWithRows(s, n, -1, r, turns);
  // Dividing by s would leave no direction for a zero row; QR completes the basis.
  factorQr(r, n, n, v, u);

  memory.fill(u, 0, n * m * 8);
  for (let k: u32 = 0; k < n; k++) {
    const sign = leadingSign(entry(v, n, k, 0), n);
    divide(entry(v, n, k, 0), sign, n);
    for (let j: u32 = 0; j < n; j++) {
      addMultiple(entry(u, m, k, 0), sign * get<f64>(turns, k * n + j), entry(q, m, j, 0), m);
    }
  }
  return scale;
}

export function svd(
  input: usize,
  outU: usize,
  outS: usize,
  outV: usize,
  scratch: usize,
  bytes: u32,
  count: u32,
  m: u32,
  n: u32,
): void {
  useElementBytes(bytes);
  for (let index: u32 = 0; index < count; index++) {
    const scale = factorSvd(input, index, scratch, m, n);
    writeMatrix(outU, index, m, n, u, true, oneOrNaN(scale));
    writeMatrix(outS, index, 1, n, s, false, scale);
    writeMatrix(outV, index, n, n, v, true, oneOrNaN(scale));
  }
}

export function pseudoInverse(
  input: usize,
  output: usize,
  scratch: usize,
  bytes: u32,
  count: u32,
  m: u32,
  n: u32,
): void {
  useElementBytes(bytes);
  // What rounding the input, or factorising it, can make of a zero singular value.
  const cutoff = max<f64>(bytes === 4 ? f32.EPSILON * sqrt<f64>(n) : 0, f64.EPSILON * m);
  for (let index: u32 = 0; index < count; index++) {
    const scale = factorSvd(input, index, scratch, m, n);
    memory.fill(q, 0, n * m * 8);
    for (let k: u32 = 0; k < n && get<f64>(s, k) > cutoff * load<f64>(s); k++) {
      for (let i: u32 = 0; i < n; i++) {
        addMultiple(entry(q, m, i, 0), get<f64>(v, k * n + i) / get<f64>(s, k), entry(u, m, k, 0), m);
      }
    }
    writeMatrix(output, index, n, m, q, false, 1 / scale);
  }
}
