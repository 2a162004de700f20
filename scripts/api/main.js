// Writes the API report and the reference into docs/api/. With --check, it only compares them with what is there.
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { exists, filesUnder, read, root } from "../project.js";
import { readApi } from "./declarations.js";
import { referenceOf } from "./reference.js";
import { reportOf } from "./report.js";

const FOLDER = "docs/api";

/** Says where a committed file first departs from what it should be. */
function differences(path, text) {
  if (!exists(path)) return [`${path} is missing.`];
  const [committed, current] = [read(path), text].map((version) => version.split(/\r?\n/));
  const longer = committed.length > current.length ? committed : current;
  const line = longer.findIndex((_, k) => committed[k] !== current[k]);
  return line < 0 ? [] : [`${path}:${line + 1}\n  - ${committed[line] ?? ""}\n  + ${current[line] ?? ""}`];
}

const { check } = parseArgs({ options: { check: { type: "boolean" } } }).values;
const api = readApi();
const files = new Map(
  Object.entries({ "report.txt": reportOf(api), ...referenceOf(api) }).map(([name, text]) => [
    `${FOLDER}/${name}`,
    text,
  ]),
);
const leftOver = filesUnder(FOLDER).filter((path) => !files.has(path));
const problems = [...api.namespaces, ...api.exported]
  .filter(({ comment }) => !comment)
  .map(({ name }) => `${name} is exported without a doc comment.`);

if (check) {
  const stale = [...files].flatMap(([path, text]) => differences(path, text));
  stale.push(...leftOver.map((path) => `${path} is left over.`));
  if (stale.length > 0) {
    problems.push(
      ...stale,
      "If this is meant, and breaks no existing program, run `npm run api` and commit.",
    );
  }
} else {
  mkdirSync(join(root, FOLDER), { recursive: true });
  for (const path of leftOver) rmSync(join(root, path));
  for (const [path, text] of files) writeFileSync(join(root, path), text);
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
