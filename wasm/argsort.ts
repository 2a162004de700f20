import { address, get, set } from "./memory";

const LONGEST_INSERTION_SORT: u32 = 48;

/** An unsigned integer that sorts as the value does. The two zeros are equal, and NaN is last. */
function keyOf<T, Key>(value: T): Key {
  const sign = (1 as Key) << ((8 * sizeof<Key>() - 1) as Key);
  if (isFloat<T>()) {
    if (Number.isNaN(value)) return ~(0 as Key);
    const bits = reinterpret<Key>(value + (0 as T));
    return bits & sign ? ~bits : bits | sign;
  }
  return isSigned<T>() ? (value as Key) ^ sign : (value as Key);
}

function insertionSort<Key>(keys: usize, order: usize, length: u32): void {
  for (let next: u32 = 1; next < length; next++) {
    const key = get<Key>(keys, next);
    let at = next;
    for (; at > 0 && get<Key>(keys, at - 1) > key; at--) {
      set<Key>(keys, at, get<Key>(keys, at - 1));
      set<u32>(order, at, get<u32>(order, at - 1));
    }
    set<Key>(keys, at, key);
    set<u32>(order, at, next);
  }
}

/** One stable counting sort for each byte, from the lowest. Its spare arrays follow `keys`. */
function radixSort<Key>(keys: usize, order: usize, length: u32): void {
  let fromKeys = keys;
  let fromOrder = order;
  let toKeys = address<Key>(keys, length);
  let toOrder = address<Key>(toKeys, length);
  const starts = address<u32>(toOrder, length);
  for (let byte: usize = 0; byte < sizeof<Key>(); byte++) {
    memory.fill(starts, 0, 1024);
    for (let k: u32 = 0; k < length; k++) {
      const digit = load<u8>(address<Key>(fromKeys, k) + byte);
      set<u32>(starts, digit, get<u32>(starts, digit) + 1);
    }
    if (get<u32>(starts, load<u8>(fromKeys + byte)) === length) continue;
    for (let digit: u32 = 0, total: u32 = 0; digit < 256; digit++) {
      const count = get<u32>(starts, digit);
      set<u32>(starts, digit, total);
      total += count;
    }
    for (let k: u32 = 0; k < length; k++) {
      const digit = load<u8>(address<Key>(fromKeys, k) + byte);
      const at = get<u32>(starts, digit);
      set<u32>(starts, digit, at + 1);
      set<Key>(toKeys, at, get<Key>(fromKeys, k));
      set<u32>(toOrder, at, get<u32>(fromOrder, k));
    }
    const freeKeys = fromKeys;
    const freeOrder = fromOrder;
    fromKeys = toKeys;
    fromOrder = toOrder;
    toKeys = freeKeys;
    toOrder = freeOrder;
  }
  if (fromOrder !== order) memory.copy(order, fromOrder, address<u32>(0, length));
}

/** The stable ascending order of each row. */
function argsort<T, Key>(x: usize, out: usize, keys: usize, rows: u32, length: u32): void {
  for (let row: u32 = 0; row < rows; row++) {
    const order = address<u32>(out, row * length);
    for (let k: u32 = 0; k < length; k++) {
      set<Key>(keys, k, keyOf<T, Key>(get<T>(x, row * length + k)));
      set<u32>(order, k, k);
    }
    if (length <= LONGEST_INSERTION_SORT) insertionSort<Key>(keys, order, length);
    else radixSort<Key>(keys, order, length);
  }
}

export function argsortF32(x: usize, out: usize, scratch: usize, rows: u32, length: u32): void {
  argsort<f32, u32>(x, out, scratch, rows, length);
}

export function argsortF64(x: usize, out: usize, scratch: usize, rows: u32, length: u32): void {
  argsort<f64, u64>(x, out, scratch, rows, length);
}

export function argsortI32(x: usize, out: usize, scratch: usize, rows: u32, length: u32): void {
  argsort<i32, u32>(x, out, scratch, rows, length);
}

export function argsortU32(x: usize, out: usize, scratch: usize, rows: u32, length: u32): void {
  argsort<u32, u32>(x, out, scratch, rows, length);
}
