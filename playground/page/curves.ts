// The KSD of each series so far, and the legend.
import { line, plot } from "@observablehq/plot";
import { byId, seriesColors } from "./dom.ts";

export interface Curves {
  axis: string;
  length: number;
  series: { name: string; history: { at: number; ksd: number }[] }[];
}

export const noCurves: Curves = { axis: "step", length: 300, series: [] };

const holder = byId("curves");

export function drawCurves({ axis, length, series }: Curves): void {
  const drawable = series.map(({ history }) => history.filter(({ ksd }) => ksd > 0 && ksd < Infinity));
  const values = drawable.flat().map(({ ksd }) => ksd);
  // Whole powers of ten keep the axis still while the curve grows.
  const low = 10 ** Math.floor(Math.log10(values.length > 0 ? Math.min(...values) : 0.1));
  const high = 10 ** Math.ceil(Math.log10(Math.max(...values, 2 * low)));
  const figure = plot({
    width: holder.clientWidth,
    height: holder.clientHeight,
    marginLeft: 38,
    marginRight: 14,
    marginTop: 8,
    marginBottom: 32,
    x: { domain: [0, length], label: axis, labelArrow: false, ticks: Math.min(5, length), tickSize: 0 },
    y: { type: "log", domain: [low, high], label: null, grid: true, ticks: 3, tickSize: 0, tickFormat: "~g" },
    marks: drawable.map((history, k) =>
      line(history, {
        x: "at",
        y: "ksd",
        stroke: `var(${seriesColors[k]})`,
        strokeWidth: 2,
        strokeDasharray: k === 0 ? undefined : "5 4",
      }),
    ),
  });
  holder.replaceChildren(figure);

  const entries = series.map(({ name, history }) => {
    const entry = document.createElement("li");
    entry.textContent = `${name} ${history.at(-1)?.ksd.toPrecision(3) ?? ""}`;
    return entry;
  });
  byId("legend").replaceChildren(...entries);
}
