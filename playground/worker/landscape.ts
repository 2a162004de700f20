// Finds where a density has its mass, and tabulates it there.
import { describe } from "../../core/index.ts";
import { Tensor, tensor, vmap } from "../../index.ts";
import type { Landscape, View } from "../messages.ts";

export type LogDensity = (point: Tensor) => Tensor;

const CELLS = 200;
const SEARCH_WIDTHS = [16, 64, 256, 1024];
/** The share of the mass that may lie out of view. */
const NEGLIGIBLE = 0.005;
/** The view also holds the starting particles, which come from N(0, I). */
const START_RADIUS = 2.5;

/** The log density of what the editor returned: a function of one point, or a target that has one. */
export function requireLogDensity(target: unknown): LogDensity {
  const { logDensity = target, dimension = 2 } = Object(target);
  if (typeof logDensity !== "function")
    throw new Error(
      `Return a function of one point, or a target with a log density, not ${describe(target)}.`,
    );
  if (dimension !== 2) throw new Error(`The playground draws 2 dimensions, but the target has ${dimension}.`);
  return (point) => {
    const value = logDensity.call(target, point);
    if (value instanceof Tensor && value.shape.length === 0) return value;
    throw new Error(
      `The log density must give a scalar tensor, but gave ${describe(value)}. End it with .sum().`,
    );
  };
}

const middleOf = (cell: number, { left, bottom, width }: View): [number, number] => [
  left + (((cell % CELLS) + 0.5) * width) / CELLS,
  bottom + ((Math.floor(cell / CELLS) + 0.5) * width) / CELLS,
];

async function tabulate(logDensity: LogDensity, view: View): Promise<Landscape> {
  const points = new Float32Array(2 * CELLS ** 2);
  for (let cell = 0; cell < CELLS ** 2; cell++) points.set(middleOf(cell, view), 2 * cell);
  const values = await vmap(logDensity)(tensor(points, { shape: [CELLS ** 2, 2] })).data();
  const ascending = [...values.keys()].filter((cell) => Number.isFinite(values[cell]));
  if (ascending.length === 0)
    throw new Error("The log density is NaN or infinite at every point that was tried.");
  ascending.sort((a, b) => values[a] - values[b]);

  const peak = values[ascending[ascending.length - 1]];
  const masses = ascending.map((cell) => Math.exp(values[cell] - peak));
  const total = masses.reduce((sum, mass) => sum + mass);
  const massBelow = new Float32Array(CELLS ** 2);
  let below = 0;
  ascending.forEach((cell, rank) => {
    below += masses[rank];
    massBelow[cell] = below / total;
  });
  return { ...view, cells: CELLS, massBelow };
}

/** The least square around the mass and the starting particles, with a margin. */
function viewAround(landscape: Landscape): View {
  const [low, high] = [-START_RADIUS, START_RADIUS].map((edge) => [edge, edge]);
  landscape.massBelow.forEach((share, cell) => {
    if (share < NEGLIGIBLE) return;
    middleOf(cell, landscape).forEach((coordinate, axis) => {
      low[axis] = Math.min(low[axis], coordinate);
      high[axis] = Math.max(high[axis], coordinate);
    });
  });
  const width = 1.1 * Math.max(high[0] - low[0], high[1] - low[1]);
  return { left: (low[0] + high[0] - width) / 2, bottom: (low[1] + high[1] - width) / 2, width };
}

/** Looks at ever wider squares about the origin, until the mass lies well inside one. */
export async function landscapeOf(logDensity: LogDensity): Promise<Landscape> {
  let nearest: Landscape | undefined;
  for (const width of SEARCH_WIDTHS) {
    const coarse = await tabulate(logDensity, { left: -width / 2, bottom: -width / 2, width });
    const { left, bottom, width: needed } = viewAround(coarse);
    const reach = Math.max(-left, -bottom, left + needed, bottom + needed);
    if (reach < width / 2) return tabulate(logDensity, { left, bottom, width: needed });
    nearest ??= coarse;
  }
  // The tails are heavy, or the density has no finite mass.
  return nearest as Landscape;
}
