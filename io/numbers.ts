export type DecimalMark = "." | ",";

const missing = /^(|na|n\/a|#n\/a|<na>|[+-]?nan|null|\?|\.|-)$/i;
const plain = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const infinite = /^[+-]?inf(inity)?$/i;
const grouped = {
  ".": /^[+-]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?$/,
  ",": /^[+-]?[1-9]\d{0,2}([. '’])\d{3}(\1\d{3})*(,\d*)?$/,
};

export const isMissing = (cell: string): boolean => missing.test(cell);

/** A cell's value, or NaN if it is not a number with this decimal mark. Thousands may be grouped. */
export function parseNumber(cell: string, mark: DecimalMark): number {
  if (mark === "." && plain.test(cell)) return Number(cell);
  // Typographic minus signs, full-width digits and no-break spaces each have one meaning.
  let text = cell
    .replace(/[\uFF0B-\uFF19\u00A0\u2009\u202F]/g, (character) => character.normalize("NFKC"))
    .replaceAll("\u2212", "-");
  if (infinite.test(text)) return text.startsWith("-") ? -Infinity : Infinity;
  const separator = grouped[mark].exec(text)?.[1];
  if (separator) text = text.replaceAll(separator, "");
  if (mark === "," && text.includes(".")) return Number.NaN;
  text = text.replace(mark, ".");
  return plain.test(text) ? Number(text) : Number.NaN;
}

const fits = (cell: string, mark: DecimalMark): boolean => !Number.isNaN(parseNumber(cell, mark));

export const isNumber = (cell: string): boolean => fits(cell, ".") || fits(cell, ",");

/** True for cells such as 1,234 and 1.234, whose value depends on the decimal mark. */
export const isAmbiguous = (cell: string): boolean => /[.,]/.test(cell) && fits(cell, ".") && fits(cell, ",");

/** The decimal mark shown by the first cell that can be read in only one way. */
export function markShownBy(cells: readonly string[]): DecimalMark | undefined {
  const telling = cells.find((cell) => /[.,]/.test(cell) && fits(cell, ".") !== fits(cell, ","));
  if (telling !== undefined) return fits(telling, ".") ? "." : ",";
}

/** Four significant digits, or as many more as it takes to show a tenth of `spread`. */
export function showNumber(value: number, spread = Infinity): string {
  if (!Number.isFinite(value) || value === 0) return String(value);
  const needed = spread > 0 ? Math.ceil(Math.log10(Math.abs(value) / spread)) + 2 : 0;
  const digits = Math.min(Math.max(4, needed), 15);
  const isWhole = Math.abs(value) >= 10 ** (digits - 1) && Math.abs(value) < 1e9;
  if (isWhole) return value.toFixed(0);
  return Math.abs(value) < 1e-4 ? value.toExponential(digits - 1) : value.toPrecision(digits);
}
