// Compiles wasm/ with AssemblyScript, embeds the result, and compiles the TypeScript into dist/.
import { spawnSync } from "node:child_process";
import { chmodSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import {
  exists,
  fingerprint,
  generatedPath,
  read,
  readJson,
  root,
  sourceFingerprint,
  stampPath,
} from "./project.js";

function fail(message) {
  console.error(message);
  process.exit(1);
}

function write(path, text) {
  mkdirSync(dirname(join(root, path)), { recursive: true });
  writeFileSync(join(root, path), text);
}

/** Where the import of `env.memory` says that the memory is shared and has a maximum. */
function findSharedFlag(binary) {
  const memoryImport = Buffer.from("\x03env\x06memory\x02\x03", "latin1");
  const start = binary.indexOf(memoryImport);
  if (start < 0) fail("The routines do not import a shared env.memory. Check wasm/asconfig.json.");
  return start + memoryImport.length - 1;
}

async function buildRoutines() {
  const inputs = fingerprint(["wasm", "scripts/build.js", "node_modules/assemblyscript/package.json"]);
  const header = `// Written by scripts/build.js from wasm/ (${inputs}). Do not edit.`;
  if (exists(generatedPath) && read(generatedPath).startsWith(header)) return;

  const { main } = await import("assemblyscript/asc");
  let binary;
  const { error, stderr } = await main(["--config", "wasm/asconfig.json", "--baseDir", root], {
    writeFile(name, contents) {
      if (name.endsWith(".wasm")) binary = Buffer.from(contents);
    },
  });
  if (error) fail(`${stderr}${error.message}`);
  process.stderr.write(stderr.toString());
  const lines = [
    header,
    `export const routinesBase64: string = "${binary.toString("base64")}";`,
    `export const sharedFlagOffset: number = ${findSharedFlag(binary)};`,
  ];
  write(generatedPath, `${lines.join("\n")}\n`);
}

/** Node spends far longer on finding and loading hundreds of modules than on a first result, so it gets few. */
async function bundleForNode() {
  const { build } = await import("esbuild");
  await build({
    absWorkingDir: root,
    entryPoints: { index: "dist/index.js", node: "dist/node.js", cli: "dist/cli/main.js" },
    outdir: "dist/bundled",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    packages: "external",
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    logLevel: "error",
  });
  chmodSync(join(root, "dist/bundled/cli.js"), 0o755);
}

async function buildTypeScript() {
  // tsc never deletes, so the output of a removed source would stay importable.
  for (const path of [stampPath, "dist"]) rmSync(join(root, path), { recursive: true, force: true });
  const stamp = sourceFingerprint();
  const tsc = join(root, "node_modules/typescript", readJson("node_modules/typescript/package.json").bin.tsc);
  const { status } = spawnSync(process.execPath, [tsc], { cwd: root, stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
  await bundleForNode();
  write(stampPath, stamp);
}

await buildRoutines();
await buildTypeScript();
