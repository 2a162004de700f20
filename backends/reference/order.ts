import type { HostArray } from "../../core/dtype.ts";
import { range, sizeOf, splitAt } from "../../core/shape.ts";
import type { Rule } from "./rule.ts";

/** Ascending, with NaN last. */
const compare = (a: number, b: number): number =>
  Number(a > b) - Number(a < b) || Number(Number.isNaN(a)) - Number(Number.isNaN(b));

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

export const orderRules: Record<string, Rule> = {
  argsort([{ shape, data }]) {
    const [rows, length] = splitAt(shape, shape.length - 1);
    const orderOf = (row: number): number[] =>
      range(length).sort((i, j) => compare(data[row * length + i], data[row * length + j]));
    return [range(rows).flatMap(orderOf)];
  },
  medianPairs([{ shape, data }]) {
    const [n, d] = shape.slice(-2);
    const clouds = range(sizeOf(shape.slice(0, -2)));
    return [clouds.flatMap((cloud) => middlePairs(data.subarray(cloud * n * d), n, d))];
  },
};
