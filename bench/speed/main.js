// Times Steinflow, jax-js and TF.js on the same inputs, and prints the table of docs/performance.md.
// npm run bench -- [workload…] [--threads N] [--seconds S] [--backend wasm|webgpu] [--no-peers]
import { fork } from "node:child_process";
import { cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { build } from "esbuild";
import { workloads } from "./workloads.js";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    threads: { type: "string" },
    seconds: { type: "string", default: "2" },
    backend: { type: "string", default: "wasm" },
    "no-peers": { type: "boolean" },
  },
});
const names = positionals.length > 0 ? positionals : Object.keys(workloads);
const unknown = names.find((name) => !(name in workloads));
if (unknown) {
  console.error(`There is no workload "${unknown}". Choose from: ${Object.keys(workloads).join(", ")}.`);
  process.exit(2);
}

/** Where the work runs. */
async function describeBackend() {
  if (values.backend === "wasm") return "wasm";
  const { backendInfo, setBackend } = await import("steinflow");
  await setBackend(values.backend).catch(({ message }) => {
    console.error(message);
    process.exit(2);
  });
  return `${values.backend} on ${(await backendInfo()).adapter}`;
}
const backend = await describeBackend();

await build({
  absWorkingDir: fileURLToPath(new URL("../..", import.meta.url)),
  entryPoints: ["@tensorflow/tfjs-core/dist/register_all_gradients.js"],
  outfile: ".cache/tfjs-gradients.cjs",
  bundle: true,
  platform: "node",
  logLevel: "error",
});

function measure(framework, name, threads, seconds = Number(values.seconds)) {
  const job = { framework, name, threads, seconds, backend: values.backend };
  const child = fork(new URL("measure.js", import.meta.url), [JSON.stringify(job)], {
    serialization: "advanced",
    timeout: 300_000,
  });
  return new Promise((resolve) => {
    let findings = null;
    child.on("message", (message) => {
      findings = message;
    });
    child.on("close", () => resolve(findings));
  });
}

/** The largest difference of two answers, relative to the largest change that the work made. */
function disagreement(ours, theirs, start) {
  let [difference, size] = [0, 0];
  for (const [k, value] of ours.entries()) {
    difference = Math.max(difference, Math.abs(value - theirs[k]));
    size = Math.max(size, Math.abs(value - (start?.[k] ?? 0)));
  }
  return difference / size;
}

const figure = (x) =>
  x === undefined ? "–" : Number(x.toPrecision(3)).toLocaleString("en", { maximumFractionDigits: 4 });
const printRow = (cells) => console.log(`| ${cells.join(" | ")} |`);

function ratio(ours, peers, field) {
  const times = peers.flatMap((peer) => peer?.[field] ?? []);
  return times.length > 0 ? `${(Math.min(...times) / ours[field]).toFixed(1)}×` : "–";
}

console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}, ${backend}, float32.`);
console.log("Milliseconds. Ratios are against the faster peer; triples are Steinflow / jax-js / TF.js.\n");
const header = [
  "work",
  "Steinflow",
  "jax-js",
  "TF.js",
  "ratio",
  "aim",
  "on one thread",
  "first result",
  "peak MiB",
];
printRow(header);
printRow(header.map(() => "---"));
for (const name of names) {
  const { title, goal, inputs } = workloads[name];
  const ours = await measure("steinflow", name, values.threads && Number(values.threads));
  if (!ours) throw new Error(`Steinflow failed on "${name}".`);
  const alone = values.backend === "wasm" && !values.threads ? await measure("steinflow", name, 1) : null;
  const peers = values["no-peers"] ? [] : [await measure("jax", name), await measure("tfjs", name)];
  const { particles, stepSize } = inputs();
  for (const [k, peer] of peers.entries()) {
    const gap = peer ? disagreement(ours.answer, peer.answer, stepSize && particles.data) : 0;
    if (gap < 1e-3) continue;
    console.error(`On "${name}", ${header[2 + k]} differs from Steinflow by ${gap.toExponential(1)}.`);
    process.exitCode = 1;
  }
  const each = (field) => [ours, peers[0], peers[1]].map((findings) => figure(findings?.[field]));
  const oneThread = alone ? `${figure(alone.milliseconds)} (${ratio(alone, peers, "milliseconds")})` : "–";
  const extras = [each("firstMilliseconds").join(" / "), each("peakMiB").join(" / ")];
  printRow([
    title,
    ...each("milliseconds"),
    ratio(ours, peers, "milliseconds"),
    `${goal}×`,
    oneThread,
    ...extras,
  ]);
}

// A process starts only once, so this row takes the median of several, with the frameworks in turn.
if (names.includes("small")) {
  const frameworks = values["no-peers"] ? ["steinflow"] : ["steinflow", "jax", "tfjs"];
  const starts = frameworks.map(() => []);
  for (let round = 0; round < 9; round++) {
    for (const [k, framework] of frameworks.entries())
      starts[k].push(
        (await measure(framework, "small", values.threads && Number(values.threads), 0))?.firstMilliseconds,
      );
  }
  const [ours, ...peers] = starts.map((times) => ({ time: times.toSorted((a, b) => a - b)[4] }));
  const times = [ours, peers[0], peers[1]].map((findings) => figure(findings?.time));
  printRow([
    "from import to the first SVGD step, n = 100",
    ...times,
    ratio(ours, peers, "time"),
    "1×",
    "",
    "",
    "",
  ]);
}
