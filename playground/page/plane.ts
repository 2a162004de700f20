// The contours of the density, and the particles over them.
import { contour, plot } from "@observablehq/plot";
import type { Cloud, Landscape } from "../messages.ts";
import { byId, seriesColors } from "./dom.ts";

const margins = { marginLeft: 30, marginBottom: 24, marginTop: 6, marginRight: 0 };
/** From the outside in, the contours hold 99%, 90%, 70%, 45% and 20% of the mass. */
const thresholds = [0.01, 0.1, 0.3, 0.55, 0.8];

const holder = byId("contours");
const canvas = byId<HTMLCanvasElement>("particles");

export function drawContours({ left, bottom, width, cells, massBelow }: Landscape): void {
  const extent = { x1: left, x2: left + width, y1: bottom, y2: bottom + width };
  const paint = { fill: "var(--density)", fillOpacity: 0.11, stroke: "var(--density)", strokeOpacity: 0.3 };
  const axis = { ticks: 6, tickSize: 0, label: null, grid: true };
  const figure = plot({
    ...margins,
    width: holder.clientWidth,
    height: holder.clientWidth,
    x: { ...axis, domain: [extent.x1, extent.x2] },
    y: { ...axis, domain: [extent.y1, extent.y2] },
    marks: [contour(massBelow, { width: cells, height: cells, thresholds, ...extent, ...paint })],
  });
  holder.replaceChildren(figure);
}

/** Draws the first cloud as dots and the second as rings. Returns how many particles are out of view. */
export function drawClouds({ left, bottom, width }: Landscape, clouds: Cloud[]): number {
  const { marginLeft, marginBottom, marginTop, marginRight } = margins;
  const side = holder.clientWidth;
  canvas.width = canvas.height = Math.round(side * devicePixelRatio);
  const context = canvas.getContext("2d") as CanvasRenderingContext2D;
  context.scale(devicePixelRatio, devicePixelRatio);
  context.lineWidth = 1.5;
  let outside = 0;
  clouds.forEach(({ points }, series) => {
    const radius = (points.length > 1000 ? 1.7 : 2.8) * Math.sqrt(side / 520);
    context.fillStyle = context.strokeStyle = getComputedStyle(canvas).getPropertyValue(seriesColors[series]);
    context.beginPath();
    for (let k = 0; k < points.length; k += 2) {
      const [across, up] = [(points[k] - left) / width, (points[k + 1] - bottom) / width];
      if (!(across >= 0 && across <= 1 && up >= 0 && up <= 1)) {
        outside++;
        continue;
      }
      const x = marginLeft + across * (side - marginLeft - marginRight);
      const y = marginTop + (1 - up) * (side - marginTop - marginBottom);
      context.moveTo(x + radius, y);
      context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    if (series === 0) context.fill();
    else context.stroke();
  });
  return outside;
}
