import type { Warning } from "../algorithms/toolkit/options/arguments.ts";
import { SteinflowError, type Tensor } from "../core/index.ts";
import { type ColumnFacts, type ColumnOptions, readColumns } from "./columns.ts";
import { type Field, lazyRecord } from "./fields.ts";
import { maxBinaryBytes, maxTextBytes, type Path } from "./files.ts";
import { readUnpacked } from "./gzip.ts";
import { jsonFields, looksLikeJson } from "./json.ts";
import { isZip, npzMembers } from "./npz.ts";
import type { Source } from "./source.ts";
import { parseTable, requireTableOptions, type TableOptions } from "./table.ts";
import { type DecodedText, decodeText } from "./text.ts";

/** The options of `readData`. */
export interface DataOptions extends TableOptions, ColumnOptions {
  /** Leaves out the rows of a table that lack a value in these columns (`true`: in any), and warns of it. */
  dropIncomplete?: boolean | readonly string[];
}

/** What `readData` gives. */
export interface DataFile extends Partial<ColumnFacts> {
  /** A float64 tensor for each column or field. Each is checked on first use; an unknown name is an error. */
  data: Record<string, Tensor>;
  warnings: Warning[];
}

/** Reads a file that may be text or .npz, each under its own limit. */
export async function readTextOrNpz(operation: string, path: Path, options: TableOptions) {
  const maxBytes = options.maxBytes ?? (/\.npz$/i.test(String(path)) ? maxBinaryBytes : maxTextBytes);
  const source = await readUnpacked(operation, path, maxBytes);
  if (!isZip(source.bytes)) return { source, decoded: decodeText(source, options.encoding) };
  const arrays = npzMembers(source, maxBytes).map(
    ([name, read]): Field => ({ name, read: () => read().astype("float64") }),
  );
  return { source, arrays };
}

function tableData(source: Source, decoded: DecodedText, options: DataOptions): DataFile {
  const { dropIncomplete } = options;
  const whole = parseTable(source, decoded, options);
  const { table, dropped } = dropIncomplete
    ? whole.dropIncomplete(dropIncomplete === true ? undefined : dropIncomplete)
    : { table: whole, dropped: 0 };
  const warnings = [...table.warnings];
  const message = `${source.file}: ${dropped} of ${whole.rowCount} rows have a missing value and were left out.`;
  if (table.rowCount === 0)
    throw new SteinflowError("file", source.operation, `${message} Name fewer columns.`);
  if (dropped > 0) warnings.push({ code: "rows-dropped", message });
  const { fields, levels, missing, warnings: doubts } = readColumns(source, table, options);
  return { data: lazyRecord(source, "column", fields), levels, missing, warnings: [...warnings, ...doubts] };
}

/** Reads a model's data from a table (CSV, TSV), from JSON as Stan takes it, or from .npz. */
export function readData(
  path: Path,
  options: DataOptions & ({ factors: object } | { allowMissing: object }),
): Promise<Required<DataFile>>;
export function readData(path: Path, options?: DataOptions): Promise<DataFile>;
export async function readData(path: Path, options: DataOptions = {}): Promise<DataFile> {
  requireTableOptions("readData", options, "dropIncomplete", "factors", "allowMissing");
  const { source, decoded, arrays } = await readTextOrNpz("readData", path, options);
  if (decoded && !looksLikeJson(source, decoded.text)) return tableData(source, decoded, options);
  if (options.dropIncomplete) {
    const message = `${source.file} is not a table, so dropIncomplete cannot apply. Remove the observations from the file.`;
    throw new SteinflowError("argument", "readData", message);
  }
  if (options.factors || options.allowMissing) {
    const message = `${source.file} is not a table, so factors and allowMissing cannot apply. Save it as CSV.`;
    throw new SteinflowError("argument", "readData", message);
  }
  const data = lazyRecord(source, "field", arrays ?? jsonFields(source, decoded.text));
  return { data, levels: {}, missing: {}, warnings: [] };
}
