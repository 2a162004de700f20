// Finds the system's C compiler, and runs it.
import type { Target } from "../cpu/target.ts";
import { isGranted } from "../node/permissions.ts";
import type { Architecture } from "./operations.ts";

const { execFile } = process.getBuiltinModule("node:child_process");
const { accessSync, constants } = process.getBuiltinModule("node:fs");
const { delimiter, isAbsolute, join } = process.getBuiltinModule("node:path");

export interface Compiler {
  /** Such as "gcc 12.2.0, AVX-512". */
  readonly description: string;
  /** Changes with the compiler, its flags and the processor. */
  readonly identity: string;
  readonly architecture: Architecture;
  readonly target: Omit<Target, "fusesPinned">;
  build(source: string, output: string): Promise<unknown>;
}

const TIME_LIMIT_MILLISECONDS = 300_000;

/** Loops are unrolled and fused by now, so the compiler must only pick instructions and registers. */
const FLAGS = [
  "-O2",
  "-fno-tree-vectorize",
  "-fno-unroll-loops",
  "-ffp-contract=off",
  "-fwrapv",
  // GCC may rewrite an address as an offset from null, take the store there for unreachable, and drop calls of that kernel.
  "-fno-delete-null-pointer-checks",
  "-fPIC",
  "-w",
];
/** Node itself provides the functions of Node-API. */
const LINKING =
  process.platform === "darwin" ? ["-shared", "-undefined", "dynamic_lookup"] : ["-shared", "-lm"];

/** Runs a program without a shell, and gives what it printed. */
function run(program: string, args: readonly string[], input = ""): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { timeout: TIME_LIMIT_MILLISECONDS, killSignal: "SIGKILL", maxBuffer: 2 ** 24 } as const;
    const child = execFile(program, args, options, (error, output, complaints) => {
      if (!error) return resolve(output);
      const lines = complaints.trim().split("\n");
      const cause = (lines.find((line) => /error/i.test(line)) ?? lines[0]) || (error.signal ?? error.code);
      reject(new Error(`${program} failed (${`${cause}`.slice(0, 200)})`));
    });
    // A compiler that ends early has said why by its status.
    child.stdin?.on("error", () => {}).end(input);
  });
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The command in `CC`, or else the first compiler on the path. A relative folder there is never searched. */
function locate(): string[] {
  const [given, ...words] = (process.env.CC ?? "").split(/\s+/).filter(Boolean);
  const folders = (process.env.PATH ?? "").split(delimiter).filter(isAbsolute);
  const places = (given ? [given] : ["cc", "gcc", "clang"]).flatMap((name) =>
    name.includes("/") ? [name] : folders.map((folder) => join(folder, name)),
  );
  const program = places.find(isExecutable);
  if (program) return [program, ...words];
  throw new Error(
    given ? `the C compiler in CC, ${given}, was not found` : "no C compiler (cc, gcc or clang) was found",
  );
}

/** Without the developer tools, the compilers in /usr/bin of macOS only open a dialog that offers them. */
async function requireDeveloperTools(): Promise<void> {
  const folder = await run("/usr/bin/xcode-select", ["--print-path"]).catch(() => "");
  if (!isExecutable(folder.trim()))
    throw new Error("no C compiler was found: the developer tools are not installed");
}

/** The instruction sets that are worth more than WASM, best first, each with the macros that announce it. */
const INSTRUCTION_SETS = [
  {
    title: "AVX-512",
    name: "x86-64",
    macros: ["AVX512VL__", "AVX512DQ__"],
    vectorBytes: 64,
    minLanes: 4,
    registers: 32,
  },
  {
    title: "AVX2",
    name: "x86-64",
    macros: ["AVX2__", "FMA__"],
    vectorBytes: 32,
    minLanes: 4,
    registers: 16,
  },
  { title: "NEON", name: "arm64", macros: ["aarch64__"], vectorBytes: 16, minLanes: 2, registers: 32 },
] as const;

/** Rejects with the reason if there is none that serves. */
export async function findCompiler(): Promise<Compiler> {
  const { platform, arch } = process;
  if (platform === "win32" || (arch !== "x64" && arch !== "arm64"))
    throw new Error(`there are no native kernels for ${platform} on ${arch}`);
  const denied = ["env", "ffi", "read", "run", "sys", "write"].filter((name) => !isGranted(name));
  if (denied.length > 0)
    throw new Error(`Deno was started without ${denied.map((name) => `--allow-${name}`).join(" ")}`);
  const [program, ...words] = locate();
  if (platform === "darwin" && program.startsWith("/usr/bin/")) await requireDeveloperTools();
  const flags = [...words, ...FLAGS, ...(arch === "x64" ? ["-march=native"] : []), "-x", "c", "-"];

  // The predefined macros tell the compiler's version and all that it knows of the processor.
  const macros = await run(program, [...flags, "-dM", "-E"]);
  const defined = (name: string): string | undefined =>
    new RegExp(`^#define __${name} "?(\\S+?)"?(?: |$)`, "m").exec(macros)?.[1];
  if (!defined("GNUC__")) throw new Error(`${program} is neither GCC nor Clang`);
  const set = INSTRUCTION_SETS.find((candidate) => candidate.macros.every(defined));
  if (!set || (set.name === "arm64") !== (arch === "arm64"))
    throw new Error("the processor has no vectors wider than those of WASM");
  const { title, name, vectorBytes, minLanes, registers } = set;
  const clang = defined("clang_version__");
  return {
    description: `${clang ? `Clang ${clang}` : `GCC ${defined("VERSION__")}`}, ${title}`,
    identity: [program, ...flags, ...macros.split("\n").sort()].join("\n"),
    architecture: { name, vectorBytes },
    target: {
      vectorBytes,
      minLanes,
      registers,
      accumulators: (3 / 4) * registers,
      stageLatency: 22,
      longestBody: 400,
      hasMulAdd: true,
    },
    build: (source, output) => run(program, [...flags, "-pipe", ...LINKING, "-o", output], source),
  };
}
