// The KSD of each series so far, and the legend.
import { dot, line, plot } from "@observablehq/plot";
import { byId, seriesColors } from "./dom.ts";

export interface Curves {
  axis: string;
  length: number;
  series: { name: string; history: { at: number; ksd: number }[] }[];
}

export const noCurves: Curves = { axis: "step", length: 300, series: [] };

const holder = byId("curves");

const MOST_TICKS = 6;

function labelOf(exponent: number): string {
  const tick = Number((10 ** exponent).toPrecision(1));
  return tick > 1e3 || tick < 1e-3 ? tick.toExponential() : `${tick}`;
}

/** The logarithms of ticks from the series 0.1, 0.3, 1, 3, … that span the values. They keep the axis still while a curve grows. */
function ticksAround(values: number[]): number[] {
  const low = Math.floor(2 * Math.log10(Math.min(...values)));
  const span = Math.max(2, Math.ceil(2 * Math.log10(Math.max(...values))) - low);
  const stride = Math.ceil(span / (MOST_TICKS - 1));
  const length = Math.ceil(span / stride) + 1;
  return Array.from({ length }, (_, k) => Math.log10(Number(labelOf((low + k * stride) / 2))));
}

const heightOf = ({ ksd }: { ksd: number }): number => Math.log10(ksd);

export function drawCurves({ axis, length, series }: Curves): void {
  const drawable = series.map(({ history }) => history.filter(({ ksd }) => ksd > 0 && ksd < Infinity));
  const values = drawable.flat().map(({ ksd }) => ksd);
  const ticks = ticksAround(values.length > 0 ? values : [0.1, 1]);
  const figure = plot({
    width: holder.clientWidth,
    height: holder.clientHeight,
    marginLeft: 44,
    marginRight: 14,
    marginTop: 8,
    marginBottom: 32,
    x: { domain: [0, length], label: axis, labelArrow: false, ticks: Math.min(5, length), tickSize: 0 },
    // Not a log scale, which would drop labels as it saw fit.
    y: { label: null, grid: true, tickSize: 0, tickFormat: labelOf, domain: [ticks[0], ticks.at(-1)], ticks },
    marks: drawable.map((history, k) => {
      const style = { x: "at", y: heightOf, stroke: `var(${seriesColors[k]})`, strokeWidth: 2 };
      return [
        line(history, { ...style, strokeDasharray: k === 0 ? undefined : "5 4" }),
        // A curve may be a single value.
        dot(history.slice(-1), { ...style, r: 3, fill: k === 0 ? style.stroke : "none" }),
      ];
    }),
  });
  holder.replaceChildren(figure);

  const entries = series.map(({ name, history }) => {
    const entry = document.createElement("li");
    const ksd = history.at(-1)?.ksd ?? Number.NaN;
    entry.textContent = `${name} ${Number.isFinite(ksd) ? ksd.toPrecision(3) : ""}`;
    return entry;
  });
  byId("legend").replaceChildren(...entries);
}
