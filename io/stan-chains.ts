// A fit as CmdStan leaves one: a file for each chain, which stansummary, diagnose, CmdStanPy and ArviZ read.
import { readdir, readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { DrawTrace, Fit } from "../algorithms/workflows/sample/index.ts";
import { describe, SteinflowError, Tensor, tensor } from "../core/index.ts";
import { type Path, writeAtomically } from "./files.ts";
import { commented, encodeStanRows } from "./stan-csv.ts";

const operation = "writeStanChains";

/** CmdStan's readers know the sampler's columns by these names and in this order. */
const samplerColumns = {
  lp__: "logDensity",
  accept_stat__: "acceptance",
  stepsize__: "stepSize",
  treedepth__: "depth",
  n_leapfrog__: "leapfrogSteps",
  divergent__: "divergent",
  energy__: "energy",
} as const;

/** A fit with all that `sample` gives. */
type Sampled = Required<Fit> & { trace: DrawTrace };

const isSampled = (fit: Fit): fit is Sampled =>
  Object.values(samplerColumns).every((name) => fit?.trace?.[name] instanceof Tensor) &&
  fit.settings !== undefined &&
  Array.isArray(fit.chains);

const configuration = ({ settings }: Sampled, chain: number, length: number): string[] => [
  "model = steinflow",
  "method = sample",
  "  sample",
  `    num_samples = ${length}`,
  `    num_warmup = ${settings.warmup}`,
  "    save_warmup = 0",
  "    thin = 1",
  "    adapt",
  `      delta = ${settings.targetAcceptance}`,
  "    algorithm = hmc",
  "      hmc",
  "        engine = nuts",
  "          nuts",
  `            max_depth = ${settings.maxDepth}`,
  // The step size is that of whitened coordinates, in which the metric is the identity.
  "        metric = unit_e",
  `id = ${chain}`,
  "random",
  `  seed = ${settings.seed}`,
];

/** CmdStanPy takes the draws to end where comments begin, and wants two lines of them. CmdStan has its times there. */
const ending = ["", "No times are kept, so that a seed always gives the same file."];

async function rowsOf(array: Tensor, first: number, count: number): Promise<Tensor> {
  const [n, ...shape] = array.shape;
  const values = (await array.data()).subarray((first * array.size) / n, ((first + count) * array.size) / n);
  return tensor(Float64Array.from(values), { shape: [count, ...shape] });
}

/** Removes the chains of an earlier fit, lest they be read together with later draws. Other programs' files stay. */
export async function removeStanChains(folder: string, kept: readonly string[] = []): Promise<void> {
  for (const name of await readdir(folder).catch(() => [])) {
    if (!/^chain-\d+\.csv$/.test(name) || kept.includes(name)) continue;
    const text = await readFile(join(folder, name), "latin1").catch(() => "");
    if (text.startsWith("# model = steinflow\n")) await rm(join(folder, name));
  }
}

/**
 * Writes a result of `sample` into a folder, as `chain-1.csv`, `chain-2.csv` and so on, with the sampler's own columns.
 * The further chains of an earlier fit are removed. It gives the paths.
 */
export async function writeStanChains(folder: Path, fit: Fit): Promise<string[]> {
  if (!isSampled(fit)) {
    const message = `expected a result of sample, but got ${describe(fit)}. For other draws use writeDraws.`;
    throw new SteinflowError("argument", operation, message);
  }
  if (typeof folder !== "string" && !(folder instanceof URL))
    throw new SteinflowError("argument", operation, `expected a folder's path, but got ${describe(folder)}.`);
  const place = folder instanceof URL ? fileURLToPath(folder) : folder;
  const own = Object.entries(samplerColumns).map(
    ([column, name]) => [column, fit.trace[name].transpose().reshape([-1])] as const,
  );
  const arrays = [...own, ...Object.entries(fit.draws)];
  // With leading zeros, a shell lists the chains in their order.
  const names = fit.chains.map(
    (_, c) => `chain-${String(c + 1).padStart(String(fit.chains.length).length, "0")}.csv`,
  );
  for (const [c, length] of fit.chains.entries()) {
    const draws: Record<string, Tensor> = {};
    for (const [name, array] of arrays) draws[name] = await rowsOf(array, c * length, length);
    const [stepSize] = await draws.stepsize__.data();
    const adaptation = [
      "Adaptation terminated",
      `Step size = ${stepSize}`,
      "No free parameters for unit metric",
    ];
    const table = await encodeStanRows(draws, length, commented(adaptation));
    await writeAtomically(
      operation,
      join(place, names[c]),
      commented(configuration(fit, c + 1, length)) + table + commented(ending),
    );
  }
  await removeStanChains(place, names);
  return names.map((name) => join(place, name));
}
