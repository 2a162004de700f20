// Tables of results, and their places in docs/results.md.
import { readFileSync, writeFileSync } from "node:fs";

const resultsUrl = new URL("../../../docs/results.md", import.meta.url);
const END = "<!-- end -->";

function cell(value) {
  if (value === undefined || value === null) return "–";
  const isFraction = typeof value === "number" && !Number.isInteger(value);
  return `${isFraction ? Number(value.toPrecision(3)) : value}`.replaceAll("|", "\\|");
}

/** Rows of objects as Markdown, with fractions rounded to three digits. */
export function markdownTable(rows) {
  const columns = [...new Set(rows.flatMap(Object.keys))];
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))].map((line) =>
    line.map(cell),
  );
  const widths = columns.map((_, k) => Math.max(3, ...lines.map((line) => line[k].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => "-".repeat(width)),
  );
  return lines.map((line) => `| ${line.map((text, k) => text.padEnd(widths[k])).join(" | ")} |`).join("\n");
}

/** Replaces a table, or adds it to the end of its paper's section. The prose around it stays. */
export function writeTable(name, id, table) {
  const text = readFileSync(resultsUrl, "utf8");
  const marker = `<!-- ${name}: ${id} -->`;
  const block = `${marker}\n${table}\n${END}`;
  const start = text.indexOf(marker);
  if (start >= 0) {
    writeFileSync(
      resultsUrl,
      text.slice(0, start) + block + text.slice(text.indexOf(END, start) + END.length),
    );
    return;
  }
  const heading = text.indexOf(`(\`${name}\`)\n`);
  if (heading < 0) throw new Error(`docs/results.md has no heading that ends in (\`${name}\`).`);
  const next = text.indexOf("\n## ", heading);
  const end = next < 0 ? text.length : next;
  writeFileSync(resultsUrl, `${text.slice(0, end)}\n${block}\n${text.slice(end)}`);
}
