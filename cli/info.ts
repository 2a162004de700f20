import { createRequire } from "node:module";
import { availableParallelism } from "node:os";
import type { Command } from "commander";
import { backendInfo, SteinflowError, setBackend } from "../index.ts";
import { print, printJson } from "./output.ts";

export const version: string = createRequire(import.meta.url)("steinflow/package.json").version;

async function tryBackend(name: "wasm" | "webgpu") {
  try {
    await setBackend(name);
    // The reason would only say that it was asked for.
    const { reason: _, ...details } = await backendInfo();
    return { available: true, ...details };
  } catch (error) {
    if (!(error instanceof SteinflowError)) throw error;
    return { available: false, name, reason: error.message };
  }
}

async function info({ json }: { json?: boolean }): Promise<void> {
  const { name } = await backendInfo();
  const backends = [await tryBackend("wasm"), await tryBackend("webgpu")];
  const cores = availableParallelism();
  if (json) return void printJson({ version, node: process.versions.node, cores, default: name, backends });
  print(`steinflow ${version} on Node ${process.versions.node}, ${cores} cores. Default back end: ${name}.`);
  for (const { name, available, ...details } of backends) {
    print(`\n${name}: ${available ? "available" : "not available"}`);
    for (const [key, value] of Object.entries(details)) {
      print(`  ${key}: ${typeof value === "object" ? JSON.stringify(value) : value}`);
    }
  }
}

export function addInfo(program: Command): void {
  program
    .command("info")
    .description("show the back ends and threads of this machine")
    .option("--json", "print one JSON object")
    .action(info);
}
