import { address, get, set } from "./memory";

/** Running totals along the middle axis of [outer, length, inner], accumulated as `Total`. */
function cumsum<T, Total>(
  x: usize,
  out: usize,
  totals: usize,
  outer: u32,
  length: u32,
  inner: u32,
  reverse: bool,
): void {
  const step: u32 = reverse ? -inner : inner;
  for (let block: u32 = 0; block < outer; block++) {
    let at = (block * length + (reverse ? length - 1 : 0)) * inner;
    if (inner === 1) {
      let total = 0 as Total;
      for (let k: u32 = 0; k < length; k++, at += step) {
        total += get<T>(x, at) as Total;
        set<T>(out, at, total as T);
      }
      continue;
    }
    memory.fill(totals, 0, address<Total>(0, inner));
    for (let k: u32 = 0; k < length; k++, at += step) {
      for (let lane: u32 = 0; lane < inner; lane++) {
        const total = get<Total>(totals, lane) + (get<T>(x, at + lane) as Total);
        set<Total>(totals, lane, total);
        set<T>(out, at + lane, total as T);
      }
    }
  }
}

export function cumsumF32(
  x: usize,
  out: usize,
  scratch: usize,
  outer: u32,
  length: u32,
  inner: u32,
  reverse: bool,
): void {
  cumsum<f32, f64>(x, out, scratch, outer, length, inner, reverse);
}

export function cumsumF64(
  x: usize,
  out: usize,
  scratch: usize,
  outer: u32,
  length: u32,
  inner: u32,
  reverse: bool,
): void {
  cumsum<f64, f64>(x, out, scratch, outer, length, inner, reverse);
}

export function cumsumI32(
  x: usize,
  out: usize,
  scratch: usize,
  outer: u32,
  length: u32,
  inner: u32,
  reverse: bool,
): void {
  cumsum<i32, i32>(x, out, scratch, outer, length, inner, reverse);
}
