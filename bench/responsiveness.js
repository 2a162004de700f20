// How long a job on much data can keep an abort, or its next progress report, waiting.
// Usage: node bench/responsiveness.js [--seconds 120] [--rows 200000] [--backend auto] [job...]
// Times are CPU seconds on one thread, which a busy machine does not lengthen. A job is aborted after `seconds`.
import { parseArgs } from "node:util";
import { fitTransport, learnSampler, random, sample, setBackend, targets } from "steinflow";
import { markdownTable } from "./papers/support/results.js";

const DIMENSION = 6;
const { values, positionals } = parseArgs({
  options: {
    seconds: { type: "string", default: "120" },
    rows: { type: "string", default: "200000" },
    backend: { type: "string", default: "auto" },
  },
  allowPositionals: true,
});

await setBackend(values.backend, { threads: 1 });
const [forInputs, forWeights, forLabels] = random.split(random.key(0), 3);
const inputs = random.normal(forInputs, [Number(values.rows), DIMENSION]);
const labels = random.bernoulli(forLabels, inputs.matmul(random.normal(forWeights, [DIMENSION])).sigmoid());
await Promise.all([inputs.data(), labels.data()]);
const target = targets.logisticRegression(inputs, labels, { prior: { sd: 2.5 } });
const initial = (key) => random.normal(key, [64, DIMENSION]);

// Training and sampling are cut short, so that the stages after them are reached.
const jobs = {
  sample: (watchers) => sample(target, { warmup: 20, draws: 20, ...watchers }),
  fitTransport: (watchers) => fitTransport(target, { dimension: DIMENSION, iterations: 10, ...watchers }),
  "fitTransport-random": (watchers) =>
    fitTransport(target, { dimension: DIMENSION, start: "random", iterations: 10, ...watchers }),
  learnSampler: (watchers) => learnSampler(target, { initial, steps: 20, iterations: 4, ...watchers }),
};

function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** A row for each stage. A wait counts for the stage of the report that follows it. */
async function measure(job) {
  const controller = new AbortController();
  const began = cpuSeconds();
  const stages = new Map();
  let [lastTurn, lastReport, longestTurn, reported] = [began, began, 0, undefined];
  function onTurn() {
    const now = cpuSeconds();
    if (reported) reported.turn = Math.max(reported.turn, now - lastTurn);
    else longestTurn = Math.max(longestTurn, now - lastTurn);
    [lastTurn, reported] = [now, undefined];
    if (now - began > Number(values.seconds)) controller.abort();
  }
  function onProgress({ stage }) {
    const now = cpuSeconds();
    const { total = 0, turn = 0, silence = 0 } = stages.get(stage) ?? {};
    const waited = now - lastReport;
    reported = {
      total: total + waited,
      turn: Math.max(turn, longestTurn),
      silence: Math.max(silence, waited),
    };
    stages.set(stage, reported);
    [lastReport, longestTurn] = [now, 0];
  }
  // A timer fires only when the job lets the event loop turn, which is also when an abort can arrive.
  const timer = setInterval(onTurn);
  const ending = await jobs[job]({ signal: controller.signal, onProgress })
    .then(() => "(until it ended)")
    .catch((error) => (error.name === "AbortError" ? "(until it was aborted)" : Promise.reject(error)))
    .finally(() => clearInterval(timer));
  onProgress({ stage: ending });
  onTurn();
  return [...stages].map(([stage, { total, turn, silence }]) => ({
    job,
    stage,
    seconds: total.toFixed(1),
    "longest wait for an abort": turn.toFixed(2),
    "longest wait for progress": silence.toFixed(2),
  }));
}

const rows = [];
for (const job of positionals.length > 0 ? positionals : Object.keys(jobs))
  rows.push(...(await measure(job)));
console.log(markdownTable(rows));
