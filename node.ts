// `steinflow/node`: everything that touches files.
export { type PlotOptions, savePlot } from "./io/figure.ts";
export * as plots from "./io/plots.ts";
export { readTable, type Table, type TableOptions } from "./io/table.ts";
