// Finds where a density has its mass, and tabulates it there.
import { resampledRows } from "../../algorithms/toolkit/weights/weights.ts";
import { describe } from "../../core/index.ts";
import { random, type SmcResult, smc, Tensor, tensor, vmap } from "../../index.ts";
import type { Box, Landscape, Patch, View } from "../messages.ts";

export type LogDensity = (point: Tensor) => Tensor;
export type Point = number[];

/** What is known of a density before any job. */
export interface Survey {
  target: LogDensity;
  landscape: Landscape;
  /** Equally weighted, and none if the search did not settle. */
  draws: Point[];
}

const DRAWS = 2048;
const CELLS = 200;
/** The share of the mass that may lie out of view. */
const NEGLIGIBLE = 0.005;
/** The view also holds the starting particles, which come from N(0, I). */
const START_RADIUS = 2.5;
/** Draws are tabulated apart where a gap takes this share of their extent. */
const GAP = 0.25;
const MOST_CUTS = 4;
const AXES = [0, 1];
const RAYS = 16;
const RADII = [10, 1e2, 1e4, 1e6, 1e8, 1e10];

/** The log density of what the editor returned: a function of one point, or a target that has one. */
export function requireLogDensity(target: unknown): LogDensity {
  const { logDensity = target, dimension = 2 } = Object(target);
  if (typeof logDensity !== "function")
    throw new Error(
      `Return a function of one point, or a target with a log density, not ${describe(target)}.`,
    );
  if (logDensity === target && logDensity.length > 1)
    throw new Error("The function gets one point. Write ([x, y]) => …, with the square brackets.");
  if (dimension !== 2) throw new Error(`The playground draws 2 dimensions, but the target has ${dimension}.`);
  return (point) => {
    const value = logDensity.call(target, point);
    if (value instanceof Tensor && value.shape.length === 0) return value;
    throw new Error(
      `The log density must give a scalar tensor, but gave ${describe(value)}. End it with .sum().`,
    );
  };
}

/** Boxes that do not overlap, each around a group of draws. */
function boxesAround(draws: Point[], limits: Box, cuts = 0): Box[] {
  const box: Box = { low: [], high: [] };
  for (const axis of AXES) {
    const sorted = draws.toSorted((a, b) => a[axis] - b[axis]);
    const at = (rank: number) => sorted[rank][axis];
    // Strays would stretch a box until its cells miss the bulk.
    const first = Math.floor(NEGLIGIBLE * draws.length);
    const last = draws.length - 1 - first;
    const extent = at(last) - at(first);
    for (let rank = first + 4; cuts < MOST_CUTS && rank < last - 2; rank++) {
      if (at(rank) - at(rank - 1) <= GAP * extent) continue;
      const cut = (at(rank) + at(rank - 1)) / 2;
      return [
        ...boxesAround(sorted.slice(0, rank), { ...limits, high: limits.high.with(axis, cut) }, cuts + 1),
        ...boxesAround(sorted.slice(rank), { ...limits, low: limits.low.with(axis, cut) }, cuts + 1),
      ];
    }
    const margin = extent * (0.3 + 10 / draws.length) || 1;
    box.low.push(Math.max(at(first) - margin, limits.low[axis]));
    box.high.push(Math.min(at(last) + margin, limits.high[axis]));
  }
  return [box];
}

const middleOf = (cell: number, { low, high }: Box): Point =>
  [cell % CELLS, Math.floor(cell / CELLS)].map(
    (k, axis) => low[axis] + ((k + 0.5) * (high[axis] - low[axis])) / CELLS,
  );

async function tabulate(logDensity: LogDensity, boxes: Box[]): Promise<Patch[]> {
  const size = CELLS ** 2;
  const points = new Float64Array(2 * size * boxes.length);
  const boxOf = (cell: number) => boxes[Math.floor(cell / size)];
  for (let cell = 0; 2 * cell < points.length; cell++)
    points.set(middleOf(cell % size, boxOf(cell)), 2 * cell);
  const values = await vmap(logDensity)(tensor(points, { shape: [points.length / 2, 2] })).data();
  const ascending = [...values.keys()].filter((cell) => Number.isFinite(values[cell]));
  ascending.sort((a, b) => values[a] - values[b]);

  const peak = values[ascending[ascending.length - 1]];
  const areaOf = ({ low, high }: Box) => (high[0] - low[0]) * (high[1] - low[1]);
  const masses = ascending.map((cell) => Math.exp(values[cell] - peak) * areaOf(boxOf(cell)));
  const total = masses.reduce((sum, mass) => sum + mass, 0);
  const massBelow = new Float32Array(values.length);
  let below = 0;
  ascending.forEach((cell, rank) => {
    below += masses[rank];
    // Cells of equal density belong inside the same contours.
    if (values[cell] === values[ascending[rank + 1]]) return;
    for (let k = rank; values[ascending[k]] === values[cell]; k--) massBelow[ascending[k]] = below / total;
  });
  return boxes.map((box, k) => ({
    ...box,
    cells: CELLS,
    massBelow: massBelow.slice(k * size, (k + 1) * size),
  }));
}

/** The least square around the mass and the starting particles, with a margin. */
function viewAround(patches: Patch[]): View {
  const [low, high] = [-START_RADIUS, START_RADIUS].map((edge) => [edge, edge]);
  for (const patch of patches)
    patch.massBelow.forEach((share, cell) => {
      if (share < NEGLIGIBLE) return;
      middleOf(cell, patch).forEach((coordinate, axis) => {
        low[axis] = Math.min(low[axis], coordinate);
        high[axis] = Math.max(high[axis], coordinate);
      });
    });
  const width = 1.1 * Math.max(high[0] - low[0], high[1] - low[1]);
  return { left: (low[0] + high[0] - width) / 2, bottom: (low[1] + high[1] - width) / 2, width };
}

const square = (radius: number): Box => ({ low: [-radius, -radius], high: [radius, radius] });

const drawsOf = ({ particles, logWeights }: SmcResult): Promise<Point[]> =>
  particles.take(resampledRows(random.key(0), logWeights.softmax())).array<Point[]>();

/** Refuses a log density that keeps rising along some ray. The search would follow it until its numbers overflow. */
async function requireFalling(target: LogDensity): Promise<void> {
  const rays = Array.from({ length: RAYS }, (_, k) => {
    const angle = (2 * Math.PI * (k + 0.5)) / RAYS;
    return RADII.map((radius) => [radius * Math.cos(angle), radius * Math.sin(angle)]);
  });
  const heights = await vmap(vmap(target))(tensor(rays, { dtype: "float64" })).array<number[][]>();
  const rises = (along: number[]) =>
    along.slice(1).every((height, k) => height > along[k] || height === Infinity);
  const rising = heights.findIndex(rises);
  if (rising < 0) return;
  const towards = describe(rays[rising][0].map(Math.round));
  throw new Error(
    `The log density rises without end, through ${towards} and beyond, so its mass is infinite. Is a minus sign missing?`,
  );
}

/** Searches with `smc`, which needs float64. */
export async function survey(target: LogDensity): Promise<Survey> {
  await requireFalling(target);
  const found = await smc(target, { dimension: 2, particles: DRAWS });
  const isSettled = !found.warnings.some(({ code }) => code === "not-converged");
  const draws = isSettled ? await drawsOf(found) : [];
  const patches = await tabulate(target, isSettled ? boxesAround(draws, square(Infinity)) : [square(8)]);
  const doubt = isSettled
    ? undefined
    : "The search found no end to this density's mass, so it may be improper. The contours show only the part near the origin.";
  return { target, draws, landscape: { patches, view: viewAround(patches), doubt } };
}
