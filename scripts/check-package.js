// Installs the package as its users do, and uses it from Node, TypeScript, esbuild and Vite.
// Usage: node scripts/check-package.js [tarball] [git]. Without arguments it checks both ways to install.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import * as esbuild from "esbuild";
import * as vite from "vite";
import { programOf } from "../test/manual/pages.js";
import { launchBrowser } from "../test/support/chromium.js";
import { serve } from "../test/support/serve.js";
import { readJson, root } from "./project.js";

const MOST_GZIPPED_BYTES = 80_000;
const SVGD_OUTPUT = "mean 3.0";

const { name, version } = readJson("package.json");
const scratch = mkdtempSync(join(tmpdir(), "steinflow-package-"));

function execute(cwd, command, ...args) {
  // npm is a batch file on Windows.
  const shell = process.platform === "win32" && command === "npm";
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd, shell, encoding: "utf8" });
  assert(status === 0, `${command} ${args.join(" ")} failed:\n${error?.message ?? stdout + stderr}`);
  return stdout.trim();
}

const node = (cwd, ...args) => execute(cwd, process.execPath, ...args);
const tool = (cwd, command, ...args) => execute(cwd, "npm", "exec", "--no", "--", command, ...args);

/** One failure does not hide the next. */
async function check(title, action) {
  try {
    console.log(`ok      ${[title, await action()].filter(Boolean).join(": ")}`);
  } catch (error) {
    console.error(`FAILED  ${title}\n${error.message}`);
    process.exitCode = 1;
  }
}

/** Installs into an empty folder, and runs the README's code and the command there. */
function installAndRun(folder, specifier) {
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  execute(folder, "npm", "install", "--prefer-offline", "--no-audit", "--no-fund", specifier);
  for (const optional of Object.keys(readJson("package.json").peerDependencies))
    assert(
      !existsSync(join(folder, "node_modules", optional)),
      `The optional package ${optional} was installed.`,
    );

  writeFileSync(join(folder, "readme.js"), programOf("README.md", "js"));
  assert.match(node(folder, "readme.js"), /\d\.\d/);

  cpSync(join(root, "examples/command-line"), folder, { recursive: true });
  const output = tool(
    folder,
    name,
    "sample",
    "model.js",
    "--data",
    "table.csv",
    "--out",
    "results",
    "--json",
  );
  const names = JSON.parse(output).summary.map((row) => row.name);
  assert.equal(names.at(-1), "sigma");
  assert(existsSync(join(folder, "results/draws.csv")));
}

/** Threads need nothing more, and Redis says what it needs. */
async function checkPools(folder) {
  writeFileSync(join(folder, "pool.js"), programOf("docs/worker-pools.md", "js"));
  assert.match(node(folder, "pool.js"), /\d\.\d/);
  const cli = join("node_modules", name, readJson("package.json").bin[name]);
  const server = createServer().listen(0, "127.0.0.1").unref();
  await once(server, "listening");
  const worker = ["worker", "simulator.js", "--redis", `redis://127.0.0.1:${server.address().port}`];
  assert.throws(() => node(folder, cli, ...worker), /npm install bullmq ioredis/);
}

function checkTypes(folder) {
  const tsc = join(root, "node_modules/typescript", readJson("node_modules/typescript/package.json").bin.tsc);
  const programs = readdirSync(folder).filter((file) => file.endsWith(".ts"));
  const strictly = ["--strict", "--noEmit", "--skipLibCheck", "false", "--target", "es2022", ...programs];
  node(folder, tsc, "--module", "nodenext", ...strictly);
  node(folder, tsc, "--module", "preserve", "--moduleResolution", "bundler", ...strictly);
}

/** Opens a page of a server, and expects the program's result as its first line of output. */
async function expectInBrowser(browser, { url, close }) {
  const page = await browser.newPage();
  try {
    const output = new Promise((resolve, reject) => {
      page.on("console", (message) => message.type() === "log" && resolve(message.text()));
      page.on("pageerror", reject);
      setTimeout(() => reject(new Error("The page printed nothing.")), 180_000).unref();
    });
    const [text] = await Promise.all([output, page.goto(url, { timeout: 0 })]);
    assert.equal(text, SVGD_OUTPUT);
  } finally {
    await page.close();
    await close();
  }
}

async function checkBundlers(folder, browser) {
  const page = '<!doctype html><script type="module" src="./svgd.js"></script>';
  writeFileSync(join(folder, "index.html"), page);
  const bundle = (outdir, options) =>
    esbuild.build({
      absWorkingDir: folder,
      entryPoints: ["svgd.js"],
      bundle: true,
      minify: true,
      format: "esm",
      outdir,
      ...options,
    });

  await check("esbuild, in a browser", async () => {
    assert.deepEqual((await bundle("esbuild")).warnings, []);
    assert.doesNotMatch(readFileSync(join(folder, "esbuild/svgd.js"), "utf8"), /dlopen|napi_|child_process/);
    writeFileSync(join(folder, "esbuild/index.html"), page);
    await expectInBrowser(browser, await serve(join(folder, "esbuild")));
  });
  await check("what a page loads, with code splitting", async () => {
    const sizeOf = (path) => gzipSync(readFileSync(join(folder, path)), { level: 9 }).length;
    // The WebGPU back end follows only where there is a GPU.
    const { outputs } = (await bundle("split", { splitting: true, metafile: true })).metafile;
    const loaded = new Set(["split/svgd.js"]);
    for (const file of loaded) {
      for (const { path, kind } of outputs[file].imports) if (kind === "import-statement") loaded.add(path);
    }
    const atFirst = [...loaded].reduce((total, path) => total + sizeOf(path), 0);
    assert(atFirst < MOST_GZIPPED_BYTES, `${atFirst} bytes gzipped, but the limit is ${MOST_GZIPPED_BYTES}.`);
    return `${atFirst} bytes gzipped`;
  });
  await check("esbuild, in Node", async () => {
    assert.deepEqual((await bundle("server", { platform: "node" })).warnings, []);
    assert.equal(node(folder, "server/svgd.js"), SVGD_OUTPUT);
  });
  await check("vite build", async () => {
    await vite.build({ root: folder, logLevel: "warn" });
    await expectInBrowser(browser, await serve(join(folder, "dist")));
  });
  await check("vite's development server", async () => {
    const server = await vite.createServer({ root: folder, logLevel: "warn", server: { port: 0 } });
    await server.listen();
    await expectInBrowser(browser, { url: server.resolvedUrls.local[0], close: () => server.close() });
  });
}

const ways = {
  async tarball() {
    const [folder, file] = [join(scratch, "from-tarball"), join(scratch, `${name}-${version}.tgz`)];
    node(root, "scripts/setup.js");
    execute(root, "npm", "pack", "--ignore-scripts", "--pack-destination", scratch);
    await check("publint", () => void tool(root, "publint", "--strict", file));
    await check("installed from npm pack", () => installAndRun(folder, file));
    await check("worker pools", () => checkPools(folder));
    cpSync(join(root, "test/package"), folder, { recursive: true });
    await check("TypeScript", () => checkTypes(folder));
    const browser = await launchBrowser();
    await checkBundlers(folder, browser).finally(() => browser.close());
  },

  // A repository of its own, so that the working tree is what gets checked, committed or not.
  async git() {
    const repository = join(scratch, "steinflow.git");
    execute(scratch, "git", "init", "--bare", repository);
    const git = (...args) => execute(root, "git", "--git-dir", repository, "--work-tree", root, ...args);
    git("add", "--all");
    git("-c", "user.name=check", "-c", "user.email=", "commit", "--no-gpg-sign", "--message", "Check");
    const url = `git+${pathToFileURL(repository)}`;
    await check("installed from a git URL", () => installAndRun(join(scratch, "from-git"), url));
  },
};

try {
  for (const way of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(ways)) {
    assert(Object.hasOwn(ways, way), `There is no check "${way}". Try "tarball" or "git".`);
    await ways[way]();
  }
} finally {
  rmSync(scratch, { recursive: true });
}
