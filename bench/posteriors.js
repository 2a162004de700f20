// Holds `sample`, with its defaults, to known answers for seeds 1 to 5.
//   STEINFLOW_DATA=folder node bench/posteriors.js [name...]
import { sample } from "steinflow";
import { posteriordb } from "./posteriors/posteriordb.js";
import { simulated } from "./posteriors/simulated.js";

const SEEDS = [1, 2, 3, 4, 5];
const LIMITS = { meanError: 0.1, sdError: 0.1, seconds: 10 };

const problems = { ...posteriordb(), ...simulated };
if (!process.env.STEINFLOW_DATA)
  console.log("STEINFLOW_DATA is not set, so posteriordb's models are left out.");
const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(problems);
const unknown = names.find((name) => !problems[name]);
if (unknown)
  throw new Error(`There is no posterior "${unknown}". Choose from ${Object.keys(problems).join(", ")}.`);

async function measure({ model, reference }, seed) {
  const before = process.cpuUsage();
  const { summary, warnings, repaired } = await sample(model, { seed });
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
  const cells = [
    name,
    worst("meanError").toFixed(3),
    `${(100 * worst("sdError")).toFixed(1)}%`,
    `${worst("seconds").toFixed(1)} s`,
    `${runs.filter(({ repaired }) => repaired).length} of ${runs.length}`,
    runs.flatMap(({ codes }) => codes).join(", ") || "none",
  ];
  console.log(`| ${cells.join(" | ")} |`);
  if (!Object.entries(LIMITS).every(([field, limit]) => worst(field) <= limit)) process.exitCode = 1;
}
