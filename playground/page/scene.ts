import type { Cloud, Landscape, Report } from "../messages.ts";
import { type Curves, drawCurves, noCurves } from "./curves.ts";
import { byId } from "./dom.ts";
import { drawClouds, drawContours } from "./plane.ts";

/** What the two plots show. Many reports may be taken in for one painting. */
export class Scene {
  private landscape: Landscape | undefined;
  private hasNewContours = false;
  private isStale = false;
  private clouds: Cloud[] = [];
  private curves: Curves = noCurves;

  take(report: Report): void {
    if (report.type === "landscape") {
      this.landscape = report.landscape;
      this.hasNewContours = true;
      this.clouds = [];
      this.curves = noCurves;
    } else if (report.type === "series") {
      const { axis, length, names } = report;
      this.curves = { axis, length, series: names.map((name) => ({ name, history: [] })) };
    } else if (report.type === "frame") {
      this.clouds = report.clouds;
      report.clouds.forEach(({ measured }, k) => {
        if (measured) this.curves.series[k].history.push(measured);
      });
    } else return;
    this.isStale = true;
  }

  paint(): void {
    if (!this.isStale) return;
    drawCurves(this.curves);
    if (this.landscape) {
      if (this.hasNewContours) drawContours(this.landscape);
      const outside = drawClouds(this.landscape, this.clouds);
      byId("outside").textContent = outside > 0 ? `${outside} out of view` : "";
    }
    this.isStale = this.hasNewContours = false;
  }

  /** For a new size or colour scheme. */
  repaint(): void {
    this.isStale = this.hasNewContours = true;
    this.paint();
  }
}
