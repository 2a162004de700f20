// Checks that imports run one way, that the engine has no dependencies, and that index.ts suits browsers.
import { isBuiltin } from "node:module";
import { posix } from "node:path";
import { filesUnder, read } from "./project.js";

const library = ["core/", "autodiff/", "algorithms/", "io/"];

/** What each part may import, apart from its own files. */
const allowedFiles = {
  "core/": [],
  "autodiff/": ["core/"],
  "backends/": ["core/"],
  "algorithms/": ["core/index.ts", "autodiff/index.ts"],
  "io/": ["core/", "autodiff/", "algorithms/"],
  "index.ts": [...library, "backends/"],
  "node.ts": [...library, "backends/", "index.ts"],
  "cli/": [...library, "index.ts", "node.ts", "package.json"],
  "playground/": [...library, "index.ts"],
};

const withoutPackages = ["core/", "autodiff/", "backends/", "algorithms/"];

const STATIC_IMPORT = /^(?:(?:import|export)(\s+type\b)?[\w\s$,*{}]*?\bfrom|import)\s*["']([^"']+)["']/gm;
const DYNAMIC_IMPORT = /\bimport\(\s*["']([^"']+)["']/g;
const COMMENT = /^\s*\/\*[\s\S]*?\*\/|(?:^|\s)\/\/.*$/gm;

function importsOf(file) {
  const code = read(file).replace(COMMENT, "");
  const describe = (specifier, isEager) => ({
    specifier,
    isEager,
    path: specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : null,
  });
  return [
    ...[...code.matchAll(STATIC_IMPORT)].map(([, typeOnly, specifier]) => describe(specifier, !typeOnly)),
    ...[...code.matchAll(DYNAMIC_IMPORT)].map(([, specifier]) => describe(specifier, false)),
  ];
}

function brokenRule(part, file, { specifier, path }) {
  if (path !== null) {
    const allowed = [part, ...allowedFiles[part]];
    if (allowed.some((prefix) => path.startsWith(prefix))) return null;
    return `${part} may import only from ${allowed.join(", ")}`;
  }
  if (!withoutPackages.includes(part)) return null;
  if (part === "backends/" && isBuiltin(specifier)) return null;
  if (file.startsWith("backends/webgpu/") && specifier === "webgpu") return null;
  return `${part} has no dependencies`;
}

const problems = [];
const imports = new Map();
for (const part of Object.keys(allowedFiles)) {
  for (const file of filesUnder(part.replace(/\/$/, "")).filter((name) => name.endsWith(".ts"))) {
    imports.set(file, importsOf(file));
    for (const entry of imports.get(file)) {
      const rule = brokenRule(part, file, entry);
      if (rule) problems.push(`${file} imports "${entry.specifier}", but ${rule}.`);
    }
  }
}

const loadedByIndex = new Set(["index.ts"]);
for (const file of loadedByIndex) {
  for (const { specifier, path, isEager } of imports.get(file) ?? []) {
    if (!isEager) continue;
    if (path !== null) loadedByIndex.add(path);
    else if (specifier.startsWith("node:") || isBuiltin(specifier)) {
      problems.push(`${file} imports "${specifier}", but browsers load it through index.ts. Use import().`);
    }
  }
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
