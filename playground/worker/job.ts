// What the jobs share.
import { random, squaredKsd, type Tensor, type Warning } from "../../index.ts";
import type { Cloud, Report, Request } from "../messages.ts";
import type { LogDensity } from "./landscape.ts";

export interface Job extends Request {
  target: LogDensity;
  report(report: Report): void;
}

export interface Outcome {
  text: string;
  warnings: readonly Warning[];
}

export const startingParticles = (key: Tensor, count: number): Tensor => random.normal(key, [count, 2]);

/** What a frame shows of some particles. */
export const observe = (particles: Tensor, target: LogDensity) => ({
  particles,
  ksd: squaredKsd(particles, target).sqrt(),
});

export type Observed = ReturnType<typeof observe>;

/** Reads one observation, or those that `run` stacked, as clouds numbered from `first`. */
export async function cloudsOf({ particles, ksd }: Observed, first: number): Promise<Required<Cloud>[]> {
  const [points, values] = [Float32Array.from(await particles.data()), await ksd.data()];
  const size = points.length / values.length;
  return Array.from(values, (value, row) => ({
    points: points.slice(row * size, (row + 1) * size),
    measured: { at: first + row, ksd: value },
  }));
}
