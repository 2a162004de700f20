import { address, get, set } from "./memory";

/** out = base [batches, rows, width], with updates [batches, count, width] added to the rows named. */
function scatterAdd<T>(
  base: usize,
  indices: usize,
  updates: usize,
  out: usize,
  batches: u32,
  rows: u32,
  count: u32,
  width: u32,
): void {
  if (out !== base) memory.copy(out, base, address<T>(0, batches * rows * width));
  if (rows === 0) return;
  const lanes: u32 = 16 / sizeof<T>();
  for (let batch: u32 = 0; batch < batches; batch++) {
    for (let k = batch * count; k < (batch + 1) * count; k++) {
      const row = min<i32>(max<i32>(get<i32>(indices, k), 0), rows - 1);
      const target = address<T>(out, (batch * rows + row) * width);
      const source = address<T>(updates, k * width);
      let column: u32 = 0;
      for (; column + lanes <= width; column += lanes) {
        const at = address<T>(target, column);
        v128.store(at, v128.add<T>(v128.load(at), v128.load(address<T>(source, column))));
      }
      for (; column < width; column++)
        set<T>(target, column, get<T>(target, column) + get<T>(source, column));
    }
  }
}

export function scatterAddF32(
  base: usize,
  indices: usize,
  updates: usize,
  out: usize,
  _scratch: usize,
  batches: u32,
  rows: u32,
  count: u32,
  width: u32,
): void {
  scatterAdd<f32>(base, indices, updates, out, batches, rows, count, width);
}

export function scatterAddF64(
  base: usize,
  indices: usize,
  updates: usize,
  out: usize,
  _scratch: usize,
  batches: u32,
  rows: u32,
  count: u32,
  width: u32,
): void {
  scatterAdd<f64>(base, indices, updates, out, batches, rows, count, width);
}

export function scatterAddI32(
  base: usize,
  indices: usize,
  updates: usize,
  out: usize,
  _scratch: usize,
  batches: u32,
  rows: u32,
  count: u32,
  width: u32,
): void {
  scatterAdd<i32>(base, indices, updates, out, batches, rows, count, width);
}
