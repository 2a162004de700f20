import type { Comparison } from "../algorithms/index.ts";
import { describe, requireCount, SteinflowError, type Tensor } from "../core/index.ts";
import { colorOf, type PlotLibrary, type PlotOptions, render } from "./figure.ts";

type Values = ArrayLike<number> | Tensor;

/** Points to draw in one colour. `x` defaults to 0, 1, 2, …; a `name` puts the series in the legend. */
export interface Series {
  name?: string;
  x?: Values;
  y: Values;
}

/** Numbers to count in one colour. */
export interface Sample {
  name?: string;
  values: Values;
}

async function readValues(operation: string, what: string, values: unknown): Promise<number[]> {
  const isTensor = typeof values === "object" && values !== null && "shape" in values;
  if (isTensor && (values as Tensor).shape.length === 1) return Array.from(await (values as Tensor).data());
  if (Array.isArray(values) || ArrayBuffer.isView(values)) {
    const list = Array.from(values as ArrayLike<unknown>);
    if (list.every((value) => typeof value === "number")) return list;
  }
  const message = `${what} must be an array of numbers or a tensor of shape [n], but got ${describe(values)}.`;
  throw new SteinflowError("argument", operation, message);
}

/** Makes NaN of whatever has no place on an axis, which Plot then leaves out. */
const onAxis = (value: number, isLog = false): number =>
  Number.isFinite(value) && (!isLog || value > 0) ? value : Number.NaN;

function requireSomethingToShow(operation: string, total: number, hidden: number): void {
  if (hidden < total) return;
  const message = `none of the ${total} values can be drawn. They must be finite, and positive on a log axis.`;
  throw new SteinflowError("argument", operation, message);
}

async function readSeries(operation: string, input: Series | readonly Series[], options: PlotOptions) {
  const series = [input].flat();
  const points: [number, number][][] = [];
  for (const one of series) {
    const y = await readValues(operation, "the y of each series { name, x, y }", one?.y);
    const x = one.x === undefined ? [...y.keys()] : await readValues(operation, "x", one.x);
    if (x.length !== y.length) {
      const message = `a series has ${x.length} values of x and ${y.length} of y. Give it as many of each.`;
      throw new SteinflowError("shape", operation, message);
    }
    points.push(y.map((value, k) => [onAxis(x[k], options.logX), onAxis(value, options.logY)]));
  }
  const hidden = points.flat().filter((point) => point.some(Number.isNaN)).length;
  requireSomethingToShow(operation, points.flat().length, hidden);
  return { names: series.map(({ name }) => name), points, hidden };
}

/** A line for each series, as SVG. Values with no place on the axes leave gaps, and the plot counts them. */
export async function lines(series: Series | readonly Series[], options: PlotOptions = {}): Promise<string> {
  const { names, points, hidden } = await readSeries("plots.lines", series, options);
  const style = (k: number) => ({ stroke: colorOf(k), strokeWidth: 2 });
  const marks = (Plot: PlotLibrary) => points.map((line, k) => Plot.line(line, style(k)));
  return render("plots.lines", { names, hidden, marks }, options);
}

/** A cloud of dots for each series, as SVG. */
export async function scatter(
  series: Series | readonly Series[],
  options: PlotOptions = {},
): Promise<string> {
  const { names, points, hidden } = await readSeries("plots.scatter", series, options);
  const style = (k: number) => ({
    fill: colorOf(k),
    fillOpacity: 0.6,
    r: points[k].length > 500 ? 1.5 : 2.5,
  });
  const marks = (Plot: PlotLibrary) => points.map((cloud, k) => Plot.dot(cloud, style(k)));
  return render("plots.scatter", { names, hidden, marks }, options);
}

/** Bars of equal width on the axis, scaled so that each sample's area is 1. */
function densityBars(samples: readonly number[][], bins: number, isLog = false) {
  const [forward, back] = isLog ? [Math.log10, (u: number) => 10 ** u] : [Number, Number];
  const all = samples.flat().map((value) => forward(value));
  const [least, most] = [all.reduce((a, b) => Math.min(a, b)), all.reduce((a, b) => Math.max(a, b))];
  const [low, high] = least < most ? [least, most] : [least - 0.5, most + 0.5];
  const width = (high - low) / bins;
  return samples.map((sample) => {
    const counts = new Array<number>(bins).fill(0);
    for (const value of sample) counts[Math.min(Math.floor((forward(value) - low) / width), bins - 1)]++;
    return counts.map((count, k) => ({
      from: back(low + k * width),
      to: back(low + (k + 1) * width),
      density: count / (sample.length * width),
    }));
  });
}

/** The density of each sample over shared bins, as SVG. */
export async function histogram(
  samples: Sample | readonly Sample[],
  options: Omit<PlotOptions, "logY"> & { bins?: number } = {},
): Promise<string> {
  const operation = "plots.histogram";
  const list = [samples].flat();
  const given: number[][] = [];
  for (const one of list)
    given.push(await readValues(operation, "the values of each sample { name, values }", one?.values));
  const shown = given.map((values) => values.filter((value) => !Number.isNaN(onAxis(value, options.logX))));
  const hidden = given.flat().length - shown.flat().length;
  requireSomethingToShow(operation, given.flat().length, hidden);
  const riceRule = Math.ceil(2 * Math.cbrt(shown.flat().length / shown.length));
  const bars = densityBars(shown, requireCount(operation, "bins", options.bins ?? riceRule, 1), options.logX);
  const style = { x1: "from", x2: "to", y: "density", fillOpacity: list.length > 1 ? 0.5 : 0.85 };
  const marks = (Plot: PlotLibrary) =>
    bars.map((bins, k) => Plot.rectY(bins, { ...style, fill: colorOf(k) }));
  const names = list.map(({ name }) => name);
  return render(operation, { names, hidden, marks }, { yLabel: "density", ...options, logY: false });
}

/** The error of each dynamics in a result of `compare`, on one target (by default the first) and on log axes, as SVG. */
export async function comparison(
  result: Comparison,
  options: PlotOptions & { target?: string; against?: "steps" | "scores" | "seconds" } = {},
): Promise<string> {
  const refuse = (message: string) => new SteinflowError("argument", "plots.comparison", message);
  if (!Array.isArray(result?.curves))
    throw refuse(`expected the result of compare, but got ${describe(result)}.`);
  const { target = result.curves[0]?.target, against = "steps", ...rest } = options;
  const xLabel = { steps: "steps", scores: "score evaluations", seconds: "seconds" }[against];
  if (!xLabel) throw refuse(`against must be "steps", "scores" or "seconds", but got ${describe(against)}.`);
  const curves = result.curves.filter((curve) => curve.target === target);
  const known = [...new Set(result.curves.map((curve) => curve.target))];
  if (curves.length === 0)
    throw refuse(`there is no target ${describe(target)}. The comparison has ${known.join(", ")}.`);
  const series = curves.map((curve) => ({ name: curve.dynamics, x: curve[against], y: curve.error }));
  const yLabel = { energy: "energy distance", ksd: "KSD²", custom: "error" }[result.measure];
  return lines(series, { title: target, xLabel, yLabel, logX: true, logY: true, ...rest });
}
