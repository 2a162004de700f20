// The pairs of points whose squared distances are the middle two, exactly, without storing all distances.
// A sample brackets the median (after Floyd and Rivest's SELECT), one sweep over the pairs counts those
// below the bracket and keeps those inside, and quickselect finishes. NaN sorts last; ties keep (i, j) order.
import { address, get, set } from "./memory";
import { countBelow, countLess, endList, find, neighbour, randomBelow, sieve, valueOfRank } from "./select";

/** Elements of NaN after each coordinate, since distances are computed four vectors at a time. */
const PADDING: u32 = 16;

let n: u32 = 0;
let d: u32 = 0;
let capacity: u32 = 0;

// Parts of the scratch space.
let coordinates: usize = 0; // [d, n + PADDING]
let row: usize = 0; // distances from one point to the later ones
let kept: usize = 0; // distances inside the bracket, row after row
let work: usize = 0;
let rowEnds: usize = 0; // where each row ends in `kept`

// The last sweep: its bracket, and the number of distances below and inside it.
let low: f64 = 0;
let high: f64 = 0;
let below: u64 = 0;
let inside: u64 = 0;

function addSquare<T>(sum: v128, others: v128, own: v128): v128 {
  const difference = v128.sub<T>(others, own);
  return v128.add<T>(sum, v128.mul<T>(difference, difference));
}

/** Fills `row` for point i, and returns its length. */
function measureRow<T>(i: u32): u32 {
  const length = n - 1 - i;
  const stride = address<T>(0, n + PADDING);
  const first = address<T>(coordinates, i);
  const last = first + stride * d;
  const out = row;
  for (let offset: usize = 0; offset < address<T>(0, length); offset += 64) {
    let sum0 = i32x4.splat(0);
    let sum1 = sum0;
    let sum2 = sum0;
    let sum3 = sum0;
    for (let at = first; at < last; at += stride) {
      const own = v128.load_splat<T>(at);
      const others = at + sizeof<T>() + offset;
      sum0 = addSquare<T>(sum0, v128.load(others), own);
      sum1 = addSquare<T>(sum1, v128.load(others, 16), own);
      sum2 = addSquare<T>(sum2, v128.load(others, 32), own);
      sum3 = addSquare<T>(sum3, v128.load(others, 48), own);
    }
    v128.store(out + offset, sum0);
    v128.store(out + offset, sum1, 16);
    v128.store(out + offset, sum2, 32);
    v128.store(out + offset, sum3, 48);
  }
  return length;
}

/** Counts every pair, and keeps those in [from, to] until `capacity` is reached. */
function sweep<T>(from: T, to: T): void {
  low = from as f64;
  high = to as f64;
  below = 0;
  inside = 0;
  for (let i: u32 = 0; i < n - 1; i++) {
    const end = address<T>(kept, min<u64>(inside, capacity) as u32);
    inside += sieve<T>(row, measureRow<T>(i), from, to, end);
    below += countBelow;
    set<u32>(rowEnds, i, inside as u32);
  }
  if (inside > capacity) endList<T>(kept, capacity);
}

/** Sweeps with a bracket that misses the median about three times in a thousand. */
function sweepAroundMedian<T>(points: usize, samples: u32): void {
  for (let k: u32 = 0; k < samples; k++) {
    const i = randomBelow(n);
    let j = randomBelow(n - 1);
    j += u32(j >= i);
    let sum = 0 as T;
    for (let axis: u32 = 0; axis < d; axis++) {
      const difference = get<T>(points, j * d + axis) - get<T>(points, i * d + axis);
      sum += difference * difference;
    }
    set<T>(kept, k, Number.isNaN(sum) ? (Infinity as T) : sum);
  }
  endList<T>(kept, samples);
  const margin = (1.5 * sqrt(samples as f64)) as u32;
  const from = valueOfRank<T>(kept, samples, samples / 2 - margin, work);
  sweep<T>(from, valueOfRank<T>(kept, samples, samples / 2 + margin, work));
}

/** The distance of a rank. It sweeps again only if the last bracket missed it or overflowed. */
function distanceOfRank<T>(rank: u64): T {
  let least = 0 as T;
  let most = Infinity as T;
  while (true) {
    if (rank < below) {
      most = neighbour<T>(low as T, -1);
    } else if (rank >= below + inside) {
      if (high === Infinity) return NaN as T;
      least = neighbour<T>(high as T, 1);
    } else if (low === high) {
      return low as T;
    } else if (inside <= capacity) {
      return valueOfRank<T>(kept, inside as u32, (rank - below) as u32, work);
    } else {
      // Too many to keep. Counting around one of them either ends the search or rules it out with its ties.
      least = low as T;
      most = high as T;
      const pivot = valueOfRank<T>(kept, capacity, capacity / 2, work);
      sweep<T>(pivot, pivot);
      continue;
    }
    sweep<T>(least, most);
  }
}

/** Writes the pair of a rank to `out`, and returns its distance. */
function pairOfRank<T>(rank: u64, out: usize): T {
  const distance = distanceOfRank<T>(rank);
  let earlierTies = rank - below;
  let i: u32 = 0;
  if (Number.isNaN(distance)) {
    earlierTies -= inside;
  } else if (inside <= capacity) {
    earlierTies -= countLess<T>(kept, inside as u32, distance);
    const position = find<T>(kept, 0, inside as u32, distance);
    while (get<u32>(rowEnds, i) <= position) i++;
  }
  for (; i < n - 1; i++) {
    const length = measureRow<T>(i);
    for (let k = find<T>(row, 0, length, distance); k < length; k = find<T>(row, k + 1, length, distance)) {
      if (earlierTies-- > 0) continue;
      set<u32>(out, 0, i);
      set<u32>(out, 1, i + 1 + k);
      return distance;
    }
  }
  return distance;
}

/** Writes the middle two of the pairs ranked from `first` on, and returns the distance of the upper. */
function middlePairs<T>(first: u64, pairs: u64, out: usize): T {
  const lower = pairOfRank<T>((first + pairs - 1) / 2, out);
  if ((pairs - first) % 2 === 0) return pairOfRank<T>((first + pairs) / 2, out + 8);
  store<u64>(out, load<u64>(out), 8);
  return lower;
}

function medianPairsOfCloud<T>(points: usize, out: usize, samples: u32): void {
  for (let axis: u32 = 0; axis < d; axis++) {
    const line = address<T>(coordinates, axis * (n + PADDING));
    for (let i: u32 = 0; i < n; i++) set<T>(line, i, get<T>(points, i * d + axis));
    for (let i = n; i < n + PADDING; i++) set<T>(line, i, NaN as T);
  }
  const pairs = ((n as u64) * (n - 1)) / 2;
  if (d > 0) {
    if (samples > 0) sweepAroundMedian<T>(points, samples);
    else sweep<T>(0 as T, Infinity as T);
    if (middlePairs<T>(0, pairs, out) !== (0 as T)) return;
    if (high > 0) sweep<T>(0 as T, 0 as T);
    if (inside < pairs) {
      middlePairs<T>(inside, pairs, out);
      return;
    }
  }
  v128.store(out, i32x4(0, 1, 0, 1));
}

/** `samples` is 0, to keep every distance, or from 16 to `room`, the most distances that are kept. */
function medianPairs<T>(
  points: usize,
  out: usize,
  scratch: usize,
  clouds: u32,
  count: u32,
  dimension: u32,
  samples: u32,
  room: u32,
): void {
  n = count;
  d = dimension;
  capacity = room;
  coordinates = scratch;
  row = address<T>(coordinates, d * (n + PADDING));
  kept = address<T>(row, n + PADDING);
  work = address<T>(kept, capacity + n + PADDING);
  rowEnds = address<T>(work, capacity + PADDING);
  for (let cloud: u32 = 0; cloud < clouds; cloud++) {
    medianPairsOfCloud<T>(address<T>(points, cloud * n * d), out + cloud * 16, samples);
  }
}

export function medianPairsF32(
  points: usize,
  out: usize,
  scratch: usize,
  clouds: u32,
  count: u32,
  dimension: u32,
  samples: u32,
  room: u32,
): void {
  medianPairs<f32>(points, out, scratch, clouds, count, dimension, samples, room);
}

export function medianPairsF64(
  points: usize,
  out: usize,
  scratch: usize,
  clouds: u32,
  count: u32,
  dimension: u32,
  samples: u32,
  room: u32,
): void {
  medianPairs<f64>(points, out, scratch, clouds, count, dimension, samples, room);
}
