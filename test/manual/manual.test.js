// Runs the manual's code and the examples as a user would: by plain `node`, in a folder of their own.
// A page's `js` blocks run as one module, and must print the values that they state (see stated-values.js).
// Its `ts` blocks are not run. They compile under `strict` as another module, so they import or declare all that they use.
import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, posix } from "node:path";
import { promisify } from "node:util";
import test from "ava";
import { exists, filesUnder, readJson, root } from "../../scripts/project.js";
import { anchorsOf, linksOf, pages, programOf } from "./pages.js";
import { radonTable } from "./radon.js";
import { withChecks } from "./stated-values.js";

/** An empty project in which "steinflow" is this checkout. */
function project(t) {
  const folder = mkdtempSync(join(tmpdir(), "steinflow-manual-"));
  t.teardown(() => rmSync(folder, { recursive: true }));
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(root, join(folder, "node_modules/steinflow"), "junction");
  return folder;
}

const node = (program, cwd, ...flags) => promisify(execFile)(process.execPath, [program, ...flags], { cwd });

for (const page of pages.filter((page) => programOf(page, "js"))) {
  test.serial(`the code of ${page} runs`, async (t) => {
    const folder = project(t);
    const program = join(folder, `${posix.basename(page)}.mjs`);
    writeFileSync(program, withChecks(programOf(page, "js")));
    writeFileSync(join(folder, "radon.csv"), radonTable());
    await t.notThrowsAsync(node(program, folder));
  });
}

test.serial("the TypeScript of the pages compiles", async (t) => {
  const folder = project(t);
  // The API reference shows signatures, which the compiler itself wrote.
  const guides = pages.filter((page) => !page.startsWith("docs/api/"));
  const files = guides.map((page) => `${page.replaceAll("/", "-")}.mts`);
  for (const [i, page] of guides.entries()) writeFileSync(join(folder, files[i]), programOf(page, "ts"));
  const tsc = join(root, "node_modules/typescript", readJson("node_modules/typescript/package.json").bin.tsc);
  const flags = ["--strict", "--noEmit", "--skipLibCheck", "--module", "nodenext", "--target", "es2023"];
  const types = ["--types", "node", "--typeRoots", join(root, "node_modules/@types")];
  const errors = await node(tsc, folder, ...flags, ...types, ...files).then(
    () => "",
    (error) => error.stdout || error.message,
  );
  t.is(errors, "");
});

for (const example of filesUnder("examples").filter((path) => /^examples\/[^/]+\.js$/.test(path))) {
  test.serial(`${example} runs, and prints a result`, async (t) => {
    const { stdout } = await node(join(root, example), project(t));
    t.regex(stdout, /\d/);
    t.notRegex(stdout, /\b(NaN|undefined)\b|\[object /);
  });
}

test("every relative link leads to a file, and to a heading in it", (t) => {
  const broken = pages.flatMap((page) => {
    const isBroken = (link) => {
      const [path, anchor] = decodeURI(link).split("#");
      const target = path ? posix.join(posix.dirname(page), path) : page;
      return !exists(target) || (anchor !== undefined && !anchorsOf(target).has(anchor));
    };
    return linksOf(page)
      .filter(isBroken)
      .map((link) => `${page}: ${link}`);
  });
  t.deepEqual(broken, []);
});

test("the README links to every guide", (t) => {
  const linked = new Set(linksOf("README.md").map((link) => link.split("#")[0]));
  const missing = pages.filter((page) => /^docs\/[^/]+$/.test(page) && !linked.has(page));
  t.deepEqual(missing, []);
});
