import { requireCount } from "../core/index.ts";
import { isMissing, isNumber } from "./numbers.ts";
import { commonest, type Row } from "./rows.ts";
import { fileError, type Origin, quote } from "./source.ts";

/** Where the table lies in its file. Rows count from 1, as in a spreadsheet. */
export interface LayoutOptions {
  /** The row of column names; 0 if there is none, which names the columns V1, V2, … */
  headerRow?: number;
  /** The first row of data, to leave out a row of units. */
  firstRow?: number;
  /** The last row of data, to leave out totals and footnotes. */
  lastRow?: number;
}

export interface Layout {
  names: string[];
  rows: Row[];
  /** The rows above a header that was found rather than given. */
  preamble: Row[];
}

const filled = ({ cells }: Row): number => cells.filter((cell) => cell !== "").length;
const span = ({ cells }: Row): number => cells.findLastIndex((cell) => cell !== "") + 1;
const isLabel = (cell = ""): boolean => !isMissing(cell) && !isNumber(cell);

function numericColumns(rows: readonly Row[], width: number): number[] {
  return Array.from({ length: width }, (_, k) => k).filter((k) => {
    const cells = rows.map((row) => row.cells[k] ?? "");
    const numbers = cells.filter(isNumber).length;
    return numbers > 0 && numbers >= cells.filter(isLabel).length;
  });
}

/** Names such as 2019, 2020, 2021 are numbers, yet no data. */
function countsUp(cells: readonly string[]): boolean {
  return (
    cells.length > 1 && cells.every((cell, k) => /^\d+$/.test(cell) && Number(cell) === Number(cells[0]) + k)
  );
}

/** The header is the first row that is as full as the data, or that labels every column of numbers. */
function findHeader(origin: Origin, all: readonly Row[]): Row {
  const isComment = (row: Row) =>
    /^#(\s|#|$)/.test(row.cells[0]) && (row.cells[0] !== "#" || filled(row) === 1);
  const start = Math.max(
    0,
    all.findIndex((row) => !isComment(row)),
  );
  const rows = all.slice(start, start + 200);
  const usualSpan = commonest(rows.map(span));
  const usualFill = commonest(rows.map(filled));
  const body = rows.filter((row) => row.cells.length >= usualSpan);
  const numeric = numericColumns(body, usualSpan);
  const numbersIn = (row: Row) => numeric.map((k) => row.cells[k] ?? "").filter(isNumber);
  const isData = (row: Row) => numeric.length > 0 && numbersIn(row).length === numeric.length;
  const labelsAll = (row: Row) => numeric.length > 0 && numeric.every((k) => isLabel(row.cells[k]));
  // R and pandas leave the first name empty, above the row names.
  const isFull = (row: Row) => filled(row) >= usualFill - (row.cells[0] === "" && usualFill > 1 ? 1 : 0);
  const firstData = body.findIndex(isData);
  const above = body.slice(0, Math.max(firstData, 0));
  // Notes above a narrow table are as full as its header, but a blank row sets them apart.
  const followsBlank = (row: Row) =>
    !all.slice(0, start + 200).some(({ number }) => number === row.number - 1);
  const setApart = above.findLast((row) => labelsAll(row) && followsBlank(row));
  const header = setApart ?? body.find((row) => isFull(row) || labelsAll(row)) ?? rows[0];
  if (isData(header) && !(countsUp(numbersIn(header)) && !isNumber(header.cells[0]))) {
    const message = `expected column names, but this row holds numbers (${quote(numbersIn(header)[0])}). Set headerRow to the row of names, or to 0 if there is none; every row needs as many values as there are names.`;
    throw fileError(origin, message, `row ${header.number}`);
  }
  return header;
}

function requireWidth(origin: Origin, row: Row, width: number, isLast: boolean): void {
  if (row.cells.length >= width && span(row) <= width) return;
  const isShort = row.cells.length < width;
  const advice = !isShort
    ? "Name every column, and put quotes around values that contain the delimiter."
    : isLast
      ? `The file may be cut short. If this row is a footnote, set lastRow to ${row.number - 1}.`
      : "Keep the delimiters around empty values.";
  const count = isShort ? row.cells.length : span(row);
  throw fileError(origin, `expected ${width} values, but found ${count}. ${advice}`, `row ${row.number}`);
}

function refuseTotals(origin: Origin, rows: readonly Row[]): void {
  const last = rows[rows.length - 1];
  const k = last.cells.findIndex((cell) => /^(grand total|totals?|sum|summe|gesamt):?$/i.test(cell));
  if (k < 0 || rows.some((row) => row !== last && row.cells[k] === last.cells[k])) return;
  const message = `${quote(last.cells[k])} looks like a row of totals. Set lastRow to ${last.number - 1} to leave it out, or to ${last.number} to keep it.`;
  throw fileError(origin, message, `row ${last.number}`);
}

/** Separates the column names from the data, and checks that every row fits them. */
export function findLayout(origin: Origin, all: readonly Row[], options: LayoutOptions): Layout {
  for (const name of ["headerRow", "firstRow", "lastRow"] as const) {
    if (options[name] !== undefined) requireCount(origin.operation, name, options[name]);
  }
  const { headerRow, firstRow = 0, lastRow = Infinity } = options;
  const kept = all.filter((row) => row.number <= lastRow);
  if (kept.length === 0) throw fileError(origin, "there are no rows of data. Export the table again.");
  const header =
    headerRow === undefined ? findHeader(origin, kept) : kept.find((row) => row.number === headerRow);
  if (!header && headerRow !== 0)
    throw fileError(origin, `headerRow is ${headerRow}, but that row is blank.`);
  const rows = kept.filter((row) => row.number > (header?.number ?? 0) && row.number >= firstRow);
  if (rows.length === 0)
    throw fileError(origin, "there are no rows of data below the header. Export the table again.");

  const widest = rows.reduce((most, row) => Math.max(most, span(row)), 1);
  const width = header ? Math.max(span(header), Math.min(widest, header.cells.length)) : widest;
  rows.forEach((row, k) => {
    requireWidth(origin, row, width, k === rows.length - 1);
  });
  if (options.lastRow === undefined) refuseTotals(origin, rows);
  return {
    names: Array.from({ length: width }, (_, k) => header?.cells[k] || `V${k + 1}`),
    rows,
    preamble: header && headerRow === undefined ? kept.slice(0, kept.indexOf(header)) : [],
  };
}
