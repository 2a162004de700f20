// Makes a clone ready to run: installs what is missing, and builds what is stale.
import { spawnSync } from "node:child_process";
import { lstatSync } from "node:fs";
import { join } from "node:path";
import { exists, isBuilt, readJson, root } from "./project.js";

/** Direct dependencies that are absent, or not at the version in the lock file. */
function missingPackages() {
  const { dependencies, devDependencies } = readJson("package.json");
  const { packages } = readJson("package-lock.json");
  return Object.keys({ ...dependencies, ...devDependencies }).filter((name) => {
    const manifest = `node_modules/${name}/package.json`;
    return !exists(manifest) || readJson(manifest).version !== packages[`node_modules/${name}`]?.version;
  });
}

/** Runs one step, and shows its output only if it fails. */
function step(title, command, args, options) {
  console.error(`${title}…`);
  const result = spawnSync(command, args, { cwd: root, encoding: "utf8", maxBuffer: 2 ** 26, ...options });
  if (result.status === 0) return;
  console.error(result.error?.message ?? result.stdout + result.stderr);
  console.error(`${title} failed.`);
  process.exit(result.status ?? 1);
}

function install(missing) {
  // `npm ci` empties the folder first, and a linked one belongs to another checkout.
  if (exists("node_modules") && lstatSync(join(root, "node_modules")).isSymbolicLink()) {
    console.error(`node_modules is a link, so these were not installed: ${missing.join(", ")}.`);
    return;
  }
  // Through a shell, because npm is a batch file on Windows.
  const command = "npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error";
  step("Installing packages", command, [], { shell: true });
}

const missing = missingPackages();
if (missing.length > 0) install(missing);
if (!isBuilt()) step("Building", process.execPath, ["scripts/build.js"]);
