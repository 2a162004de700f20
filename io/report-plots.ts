import type { Fit, SummaryRow } from "../algorithms/workflows/sample/index.ts";
import { colorOf, type PlotLibrary, render } from "./figure.ts";
import { histogram, lines } from "./plots.ts";

/** One scalar of a fit: its row of the summary, and its draws, chain after chain. */
interface Quantity extends SummaryRow {
  readonly values: number[];
}

export interface Plotted {
  caption: string;
  svgs: string[];
}

const MAX_MARGINALS = 48;
const MAX_PAIRS = 12;
const MAX_RANKED = 6;
const RANK_BINS = 20;
const MAX_DOTS = 600;
const MAX_TRACED_CHAINS = 8;
const small = { width: 330, height: 230 };
const wide = { width: 495, height: 260 };

/** The scalars that vary and are finite, since the others have nothing to draw. */
export async function quantitiesOf({ draws, summary }: Pick<Fit, "draws" | "summary">): Promise<Quantity[]> {
  const readers: (() => number[])[] = [];
  for (const array of Object.values(draws)) {
    const [n] = array.shape;
    const data = await array.data();
    const size = data.length / n;
    // The summary lists the scalars in this order, under names that may hold labels.
    for (let k = 0; k < size; k++)
      readers.push(() => Array.from({ length: n }, (_, t) => data[t * size + k]));
  }
  // Of thousands of quantities only a few are drawn, so only those are copied.
  const quantities = summary.map((row, k) => {
    let values: number[] | undefined;
    return {
      ...row,
      get values() {
        values ??= readers[k]();
        return values;
      },
    };
  });
  return quantities.filter(({ sd }) => sd > 0 && sd < Infinity);
}

/** Where the bulk lies: the draws' range, but no further beyond the 5% and 95% quantiles than these are apart. */
function withoutOutliers({ values, q05, q95 }: Quantity): number[] {
  const reach = q95 > q05 ? q95 - q05 : Infinity;
  return values.map((value) => (value >= q05 - reach && value <= q95 + reach ? value : Number.NaN));
}

/** Those of the smallest arrays, since a model's few scalars say more than its many group effects. */
function foremost(quantities: readonly Quantity[]): Quantity[] {
  const arrayOf = ({ name }: Quantity) => name.replace(/\[.*$/, "");
  const sizes = new Map<string, number>();
  for (const one of quantities) sizes.set(arrayOf(one), (sizes.get(arrayOf(one)) ?? 0) + 1);
  const sizeOf = (one: Quantity) => sizes.get(arrayOf(one)) ?? 0;
  const chosen = new Set(quantities.toSorted((a, b) => sizeOf(a) - sizeOf(b)).slice(0, MAX_MARGINALS));
  return quantities.filter((one) => chosen.has(one));
}

/** At most `MAX_DOTS` evenly spaced values. */
function thin(values: readonly number[]): number[] {
  const stride = Math.ceil(values.length / MAX_DOTS);
  return values.filter((_, t) => t % stride === 0);
}

export async function marginals(quantities: readonly Quantity[]): Promise<Plotted> {
  const shown = foremost(quantities);
  const svgs = shown.map((one) =>
    histogram({ values: withoutOutliers(one) }, { ...small, xLabel: one.name }),
  );
  const limit =
    shown.length < quantities.length
      ? ` These are ${shown.length} of ${quantities.length}, from the smallest arrays.`
      : "";
  return {
    caption: `The draws of each quantity that varies. Far outliers are counted, and not shown.${limit}`,
    svgs: await Promise.all(svgs),
  };
}

function correlation(x: Quantity, y: Quantity): number {
  const sum = x.values.reduce((total, value, t) => total + (value - x.mean) * (y.values[t] - y.mean), 0);
  return sum / ((x.values.length - 1) * x.sd * y.sd);
}

/** How far the divergent draws lie from the others in a quantity's ranks, from 0 to ½. */
function leaning({ values, q50 }: Quantity, divergent: readonly number[]): number {
  return divergent.length > 0
    ? Math.abs(divergent.filter((t) => values[t] < q50).length / divergent.length - 0.5)
    : 0;
}

export async function pairs(quantities: readonly Quantity[], trace?: Fit["trace"]): Promise<Plotted> {
  const flags = (await trace?.divergent?.transpose().data()) ?? [];
  const divergent = [...flags.keys()].filter((t) => flags[t]);
  const shown = foremost(quantities);
  const all = shown.flatMap((y, k) => shown.slice(0, k).map((x) => ({ x, y, r: correlation(x, y) })));
  const leanings = new Map(shown.map((one) => [one, leaning(one, divergent)]));
  const interest = ({ x, y, r }: (typeof all)[number]) =>
    Math.abs(r) + 2 * Math.max(leanings.get(x) ?? 0, leanings.get(y) ?? 0);
  const svgs = all
    .toSorted((a, b) => interest(b) - interest(a))
    .slice(0, MAX_PAIRS)
    .map(({ x, y, r }) => {
      const dotsOf = (xs: number[], ys: number[]) => thin([...xs.keys()]).map((t) => [xs[t], ys[t]]);
      const dots = dotsOf(withoutOutliers(x), withoutOutliers(y));
      const marked = thin(divergent).map((t) => [x.values[t], y.values[t]]);
      const marks = (Plot: PlotLibrary) => [
        Plot.dot(dots, { fill: colorOf(0), fillOpacity: 0.5, r: 1.7 }),
        Plot.dot(marked, {
          fill: colorOf(1),
          stroke: "white",
          strokeWidth: 0.7,
          r: 3.5,
          ariaDescription: "divergent",
        }),
      ];
      const labels = { title: `r = ${r.toFixed(2)}`, xLabel: x.name, yLabel: y.name };
      const hidden = dots.filter((dot) => dot.some(Number.isNaN)).length;
      return render("report", { names: [""], hidden, marks }, { ...small, height: 290, ...labels });
    });
  const why =
    divergent.length > 0 ? "are most correlated or best set the divergences apart" : "are most correlated";
  const which =
    all.length > MAX_PAIRS ? `The ${MAX_PAIRS} pairs of the quantities above that ${why}` : "Every pair";
  const marked =
    divergent.length > 0 ? ` Orange marks the draws of the ${divergent.length} divergent trajectories.` : "";
  return { caption: `${which}, with up to ${MAX_DOTS} draws each.${marked}`, svgs: await Promise.all(svgs) };
}

/** The share of each chain's draws in each bin of the ranks of all, where an even share is 1. Ties are shuffled. */
function rankShares(values: readonly number[], chains: number): number[][] {
  const order = [...values.keys()].sort(
    (a, b) => values[a] - values[b] || ((a * 7919) % 101) - ((b * 7919) % 101),
  );
  const length = values.length / chains;
  const shares = Array.from({ length: chains }, () => new Array<number>(RANK_BINS).fill(0));
  for (const [rank, t] of order.entries())
    shares[Math.floor(t / length)][Math.floor((rank * RANK_BINS) / values.length)] += RANK_BINS / length;
  return shares;
}

/** The rank plots of Vehtari et al., "Rank-Normalization, Folding, and Localization": a row of bars for each chain. */
export async function ranks({ chains }: Fit, quantities: readonly Quantity[]): Promise<Plotted> {
  const worst = quantities
    .toSorted((a, b) => (b.rhat || 0) - (a.rhat || 0))
    .slice(0, chains.length > 1 ? MAX_RANKED : 0);
  const svgs = worst.map(({ name, values, rhat }) => {
    const shares = rankShares(values, chains.length).slice(0, MAX_TRACED_CHAINS);
    const unit = 0.9 / Math.max(1.5, ...shares.flat());
    const marks = (Plot: PlotLibrary) => [
      Plot.axisY(
        shares.map((_, c) => c + 1),
        { label: "chain", labelAnchor: "center", labelArrow: "none", tickFormat: String },
      ),
      ...shares.map((row, c) =>
        Plot.rect(row, {
          x1: (_, k) => k / RANK_BINS,
          x2: (_, k) => (k + 1) / RANK_BINS,
          y1: c + 1,
          y2: (share) => c + 1 + unit * share,
          fill: colorOf(c),
          inset: 0.3,
        }),
      ),
      Plot.ruleY(
        shares.map((_, c) => c + 1 + unit),
        { strokeDasharray: "3 3", strokeOpacity: 0.6 },
      ),
    ];
    const labels = { title: `R-hat ${rhat.toFixed(3)}`, xLabel: `rank of ${name}` };
    return render("report", { names: [""], hidden: 0, marks }, { ...small, height: 330, ...labels });
  });
  const caption =
    "Where each chain's draws rank among all, for the quantities with the highest R-hat. The bars of chains that agree keep to the dashed lines.";
  return { caption, svgs: await Promise.all(svgs) };
}

export async function convergence({ trace, chains }: Fit, quantities: readonly Quantity[]): Promise<Plotted> {
  const byChain = (name: string, values: readonly number[]) => {
    const series = chains.slice(0, MAX_TRACED_CHAINS).map((length, c) => {
      const y = values.slice(c * length, (c + 1) * length);
      return { name: `chain ${c + 1}`, x: thin([...y.keys()]), y: thin(y) };
    });
    return lines(series, { ...wide, xLabel: "draw", yLabel: name });
  };
  const svgs: Promise<string>[] = [];
  const moves = trace.svgd.filter(({ change }) => change > 0 && change < Infinity);
  if (moves.length > 1) {
    const series = { x: moves.map(({ step }) => step), y: moves.map(({ change }) => change) };
    svgs.push(lines(series, { ...wide, xLabel: "SVGD step", yLabel: "change, in sds", logY: true }));
  }
  const logDensity = Array.from(await trace.logDensity.transpose().data());
  if (logDensity.some(Number.isFinite)) svgs.push(byChain("log density", logDensity));
  const slowest = quantities.toSorted((a, b) => a.essBulk - b.essBulk).slice(0, 2);
  svgs.push(...slowest.map(({ name, values }) => byChain(name, values)));
  const which = chains.length > MAX_TRACED_CHAINS ? `the first ${MAX_TRACED_CHAINS}` : "the";
  const caption = `How much the particles' means and sds still changed; then ${which} chains, in the log density and in the quantities that mix slowest. Chains that have converged overlap and do not drift.`;
  return { caption, svgs: await Promise.all(svgs) };
}
