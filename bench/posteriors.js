// Holds `sample`, with its defaults, to known answers for seeds 1 to 5.
//   STEINFLOW_DATA=folder node bench/posteriors.js [name...]
import { sample } from "steinflow";
import { hard } from "./posteriors/hard.js";
import { posteriordb } from "./posteriors/posteriordb.js";
import { simulated } from "./posteriors/simulated.js";

const SEEDS = [1, 2, 3, 4, 5];
const LIMITS = { meanError: 0.1, sdError: 0.1, seconds: 10 };

const problems = { ...posteriordb(), ...simulated, ...hard };
if (!process.env.STEINFLOW_DATA)
  console.log("STEINFLOW_DATA is not set, so posteriordb's models are left out.");
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(problems);
const unknown = names.find((name) => !problems[name]);
if (unknown)
  throw new Error(`There is no posterior "${unknown}". Choose from ${Object.keys(problems).join(", ")}.`);

async function measure({ model, options, reference }, seed) {
  const before = process.cpuUsage();
  const { summary, warnings, repaired } = await sample(model, { ...options, seed });
  const { user, system } = process.cpuUsage(before);
  const pairs = Object.entries(reference).map(([name, known]) => [
    summary.find((row) => row.name === name),
    known,
  ]);
  return {
    meanError: Math.max(...pairs.map(([row, { mean, sd }]) => Math.abs(row.mean - mean) / sd)),
    sdError: Math.max(...pairs.map(([row, { sd }]) => Math.abs(row.sd / sd - 1))),
    seconds: (user + system) / 1e6,
    codes: warnings.map(({ code }) => code),
    repaired,
  };
}

console.log("| Posterior | Worst mean, in sd | Worst sd | Most CPU time | Particles repaired | Warnings |");
console.log("|---|---|---|---|---|---|");
for (const name of names) {
  const problem = await problems[name]();
  const runs = [];
  for (const seed of SEEDS) runs.push(await measure(problem, seed));
  const worst = (field) => Math.max(...runs.map((run) => run[field]));
  const codes = runs.flatMap((run) => run.codes);
  const cells = [
    name,
    worst("meanError").toFixed(3),
    `${(100 * worst("sdError")).toFixed(1)}%`,
    `${worst("seconds").toFixed(1)} s`,
    `${runs.filter(({ repaired }) => repaired).length} of ${runs.length}`,
    [...new Set(codes)]
      .map((code) => `${code} (${codes.filter((other) => other === code).length})`)
      .join(", ") || "none",
  ];
  console.log(`| ${cells.join(" | ")} |`);
  const isRight = (run) => Object.entries(LIMITS).every(([field, limit]) => run[field] <= limit);
  if (!runs.every((run) => (run.codes.length > 0 ? problem.mayWarn : isRight(run)))) process.exitCode = 1;
}
