// Order statistics of non-negative floats, without a branch for each element.
// Every list is followed by a vector of NaN, which no comparison counts, so no loop needs a tail.
import { address, get } from "./memory";

// The byte indices of the four 32-bit lanes of a vector.
const A: u32 = 0x03020100;
const B: u32 = 0x07060504;
const C: u32 = 0x0b0a0908;
const D: u32 = 0x0f0e0d0c;

/** For each mask of lanes, the swizzle that moves those lanes to the front. */
// biome-ignore format: one mask a row
const PACKING = memory.data<u32>([
  A, A, A, A,
  A, A, A, A,
  B, A, A, A,
  A, B, A, A,
  C, A, A, A,
  A, C, A, A,
  B, C, A, A,
  A, B, C, A,
  D, A, A, A,
  A, D, A, A,
  B, D, A, A,
  A, B, D, A,
  C, D, A, A,
  A, C, D, A,
  B, C, D, A,
  A, B, C, D,
], 16);

/** How many values the last `sieve` found below its range. */
export let countBelow: u32 = 0;

let randomState: u64 = 0;

/** A pseudo-random integer below `bound`. It decides how fast a result comes, never what it is. */
export function randomBelow(bound: u32): u32 {
  // biome-ignore lint/correctness/noPrecisionLoss: in AssemblyScript these are exact 64-bit integers
  randomState = randomState * 6364136223846793005 + 1442695040888963407;
  return (((randomState >> 32) * (bound as u64)) >> 32) as u32;
}

/** The float that lies `steps` representable numbers above a non-negative one. */
export function neighbour<T>(value: T, steps: i32): T {
  if (sizeof<T>() === 4) return reinterpret<f32>(reinterpret<i32>(value as f32) + steps) as T;
  return reinterpret<f64>(reinterpret<i64>(value as f64) + steps) as T;
}

export function endList<T>(list: usize, count: u32): void {
  v128.store(address<T>(list, count), v128.splat<T>(NaN as T));
}

/** The number of true comparisons whose masks were subtracted from `tally`. */
function total<T>(tally: v128): u32 {
  const sum =
    i32x4.extract_lane(tally, 0) +
    i32x4.extract_lane(tally, 1) +
    i32x4.extract_lane(tally, 2) +
    i32x4.extract_lane(tally, 3);
  return (sum as u32) / ((sizeof<T>() / 4) as u32);
}

/** Copies the values in [low, high] to `kept`, which may be `list` itself, and returns their number. */
export function sieve<T>(list: usize, count: u32, low: T, high: T, kept: usize): u32 {
  const lows = v128.splat<T>(low);
  const highs = v128.splat<T>(high);
  const end = address<T>(list, count);
  let tally = i32x4.splat(0);
  let next = kept;
  for (let at = list; at < end; at += 16) {
    const values = v128.load(at);
    const isBelow = v128.lt<T>(values, lows);
    const mask = i32x4.bitmask(v128.andnot(v128.le<T>(values, highs), isBelow));
    tally = i32x4.sub(tally, isBelow);
    v128.store(next, v128.swizzle(values, v128.load(mask << 4, PACKING)));
    next += popcnt(mask) << 2;
  }
  endList<T>(next, 0);
  countBelow = total<T>(tally);
  return ((next - kept) / sizeof<T>()) as u32;
}

export function countLess<T>(list: usize, count: u32, bound: T): u32 {
  const bounds = v128.splat<T>(bound);
  const end = address<T>(list, count);
  let tally = i32x4.splat(0);
  for (let at = list; at < end; at += 16) tally = i32x4.sub(tally, v128.lt<T>(v128.load(at), bounds));
  return total<T>(tally);
}

/** The first position from `start` that holds `value`, which may be NaN; `count` if there is none. */
export function find<T>(list: usize, start: u32, count: u32, value: T): u32 {
  const wanted = v128.splat<T>(value);
  for (let k = start; k < count; k += 16 / sizeof<T>()) {
    const values = v128.load(address<T>(list, k));
    const mask = i32x4.bitmask(Number.isNaN(value) ? v128.ne<T>(values, values) : v128.eq<T>(values, wanted));
    if (mask !== 0) return min<u32>(count, k + (((ctz(mask) * 4) / sizeof<T>()) as u32));
  }
  return count;
}

/** Quickselect: the value of a rank, counted from 0, in a list without NaN. The list is left as it is. */
export function valueOfRank<T>(list: usize, count: u32, rank: u32, work: usize): T {
  while (true) {
    const a = get<T>(list, randomBelow(count));
    const b = get<T>(list, randomBelow(count));
    const c = get<T>(list, randomBelow(count));
    const pivot = max<T>(min<T>(a, b), min<T>(max<T>(a, b), c));
    if (rank < countLess<T>(list, count, pivot)) {
      count = sieve<T>(list, count, 0 as T, neighbour<T>(pivot, -1), work);
    } else {
      if (pivot === (Infinity as T)) return pivot;
      count = sieve<T>(list, count, neighbour<T>(pivot, 1), Infinity as T, work);
      if (rank < countBelow) return pivot;
      rank -= countBelow;
    }
    list = work;
  }
}
