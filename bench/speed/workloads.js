// The rows of the table. Every framework gets the same float32 inputs, as { data, shape }.
import { readFileSync } from "node:fs";
import { join } from "node:path";

function normals(shape, seed, scale = 1, shift = 0) {
  let state = seed;
  const uniform = () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
  const draw = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  const length = shape.reduce((a, b) => a * b, 1);
  return { shape, data: Float32Array.from({ length }, () => shift + scale * draw()) };
}

/** The first 100 rows of Boston housing, standardised; or noise of that shape, where the table is absent. */
function housingBatch() {
  if (!process.env.STEINFLOW_DATA) return { features: normals([100, 13], 11), targets: normals([100], 12) };
  const lines = readFileSync(join(process.env.STEINFLOW_DATA, "tables/boston_housing.csv"), "utf8")
    .trim()
    .split("\n");
  const rows = lines.slice(1).map((line) => line.split(",").map(Number));
  const mean = (f) => rows.reduce((sum, row) => sum + f(row), 0) / rows.length;
  const centres = rows[0].map((_, k) => mean((row) => row[k]));
  const scales = centres.map((centre, k) => Math.sqrt(mean((row) => (row[k] - centre) ** 2)));
  const batch = rows.slice(0, 100).map((row) => row.map((value, k) => (value - centres[k]) / scales[k]));
  return {
    features: { shape: [100, 13], data: Float32Array.from(batch.flatMap((row) => row.slice(0, 13))) },
    targets: { shape: [100], data: Float32Array.from(batch, (row) => row[13]) },
  };
}

const step = (work, n, d, goal, title = `SVGD step, n = ${n.toLocaleString("en")}, d = ${d}`) => ({
  title,
  goal,
  work,
  inputs: () => ({ particles: normals([n, d], 12345), bandwidth: d, stepSize: 0.5 }),
});

/** A network of 13 inputs, 50 ReLU units and one output, as one vector: w1, b1, w2, b2. */
export const NETWORK = { inputs: 13, units: 50, size: 13 * 50 + 50 + 50 + 1, rows: 506 };

export const workloads = {
  small: step("svgd", 100, 2, 4),
  step: step("svgd", 1000, 2, 10),
  median: step("svgdMedian", 1000, 2, 10, "the same with the median bandwidth recomputed"),
  user: step("svgdUserKernel", 1000, 2, 8, "the same with a kernel written as a plain function"),
  wide: step("svgd", 1000, 50, 5),
  large: step("svgd", 4000, 10, 10),
  ksd: {
    title: "gradient of KSD², banana, n = 1,000, d = 2",
    goal: 10,
    work: "ksdGradient",
    inputs: () => ({ particles: normals([1000, 2], 12345) }),
  },
  unfolded: {
    title: "gradient through 10 unfolded steps, 50 clouds of 100",
    goal: 8,
    work: "unfoldedGradient",
    inputs: () => ({
      clouds: normals([50, 100, 1], 12345, 1, -2),
      reference: normals([100, 1], 777),
      stepSizes: { shape: [10], data: new Float32Array(10).fill(0.5) },
    }),
  },
  network: {
    title: "SVGD step, 50-unit network on Boston housing, 100 particles, batch 100",
    goal: 2,
    work: "networkStep",
    inputs: () => ({
      particles: normals([100, NETWORK.size], 12345, 0.2),
      ...housingBatch(),
      bandwidth: 60,
      stepSize: 1e-3,
    }),
  },
  score: {
    title: "score-matching gradient, MLP 2→64→64→1, batch 256",
    goal: 2,
    work: "scoreMatchingGradient",
    inputs: () => ({
      points: normals([256, 2], 12345),
      w1: normals([2, 64], 1001, 0.7),
      b1: normals([64], 2002, 0.1),
      w2: normals([64, 64], 3003, 0.12),
      b2: normals([64], 4004, 0.1),
      w3: normals([64, 1], 5005, 0.12),
    }),
  },
  matmul: {
    title: "matmul 512³",
    goal: 1,
    work: "matmul",
    inputs: () => ({ a: normals([512, 512], 12345), b: normals([512, 512], 777) }),
  },
};

/** For the peers: sorting n² distances takes them far longer than reading them back and selecting here. */
export function medianOfPairs(distances, n) {
  const values = new Float32Array((n * (n - 1)) / 2);
  for (let i = 1; i < n; i++) values.set(distances.subarray(i * n, i * n + i), (i * (i - 1)) / 2);
  const middle = values.length >> 1;
  for (let low = 0, high = values.length - 1; low < high; ) {
    const pivot = values[middle];
    let [i, j] = [low, high];
    while (i <= j) {
      while (values[i] < pivot) i++;
      while (values[j] > pivot) j--;
      if (i > j) break;
      const held = values[i];
      values[i++] = values[j];
      values[j--] = held;
    }
    if (j < middle) low = i;
    if (middle < i) high = j;
  }
  if (values.length % 2 === 1) return values[middle];
  let below = -Infinity;
  for (let k = 0; k < middle; k++) if (values[k] > below) below = values[k];
  return (below + values[middle]) / 2;
}
