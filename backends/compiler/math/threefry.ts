import type { Expr, Expressions } from "../expression.ts";

const KEY_PARITY = 0x1bd11bda;
const ROTATIONS = [
  [13, 15, 26, 6],
  [17, 29, 16, 24],
];

/** Threefry-2x32 with 20 rounds. Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3". */
export function threefry(make: Expressions, [key0, key1, counter0, counter1]: Expr[]): [Expr, Expr] {
  const keys = [key0, key1, make.op("xor", make.op("xor", key0, key1), KEY_PARITY)];
  let left = make.op("add", counter0, key0);
  let right = make.op("add", counter1, key1);
  for (let group = 1; group <= 5; group++) {
    for (const places of ROTATIONS[(group - 1) % 2]) {
      left = make.op("add", left, right);
      const rotated = make.op("or", make.shift("shl", right, places), make.shift("shr", right, 32 - places));
      right = make.op("xor", rotated, left);
    }
    left = make.op("add", left, keys[group % 3]);
    right = make.op("add", right, make.op("add", keys[(group + 1) % 3], group));
  }
  return [left, right];
}
