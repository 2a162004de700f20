import { apply, primitive } from "../apply.ts";
import type { HostArray } from "../dtype.ts";
import type { Primitive } from "../primitive.ts";
import { range, sizeOf, splitAt } from "../shape.ts";

/** Ascending, with NaN last. */
const compare = (a: number, b: number): number =>
  Number(a > b) - Number(a < b) || Number(Number.isNaN(a)) - Number(Number.isNaN(b));

/** The stable order of the last axis. */
export const argsortPrimitive: Primitive<null> = primitive<null>({
  name: "argsort",
  infer: ([{ shape }]) => ({ shape, dtype: "int32" }),
  reference([{ shape, data }]) {
    const [rows, length] = splitAt(shape, shape.length - 1);
    return range(rows).flatMap((row) =>
      range(length).sort((i, j) => compare(data[row * length + i], data[row * length + j])),
    );
  },
  batch: (inputs) => apply(argsortPrimitive, inputs, null),
});

/** The two pairs of points [B…, n, d] whose squared distances are the middle ones, as indices [B…, 2, 2]. */
export const medianPairsPrimitive: Primitive<null> = primitive<null>({
  name: "medianPairs",
  infer: ([{ shape }]) => ({ shape: [...shape.slice(0, -2), 2, 2], dtype: "int32" }),
  reference([{ shape, data }]) {
    const [n, d] = shape.slice(-2);
    return range(sizeOf(shape.slice(0, -2))).flatMap((batch) =>
      middlePairs(data.subarray(batch * n * d), n, d),
    );
  },
  batch: (inputs) => apply(medianPairsPrimitive, inputs, null),
});

function middlePairs(points: HostArray, n: number, d: number): number[] {
  let pairs: { i: number; j: number; distance: number }[] = [];
  for (let i = 0; i < n; i++) {
    for (let j = i + 1; j < n; j++) {
      let distance = 0;
      for (let k = 0; k < d; k++) distance += (points[i * d + k] - points[j * d + k]) ** 2;
      pairs.push({ i, j, distance });
    }
  }
  pairs.sort((a, b) => compare(a.distance, b.distance));
  if (pairs[pairs.length >> 1].distance === 0) pairs = pairs.filter(({ distance }) => distance !== 0);
  if (pairs.length === 0) return [0, 1, 0, 1];
  const [lower, upper] = [pairs[(pairs.length - 1) >> 1], pairs[pairs.length >> 1]];
  return [lower.i, lower.j, upper.i, upper.j];
}
