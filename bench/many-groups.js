// One learned sampler against `sample` on each group: a regression of log radon on the floor, for each of 386 counties.
// Usage: STEINFLOW_DATA=folder node bench/many-groups.js [--seed 0]
// `sampler.check` runs on every tenth county, and its time is scaled up. Times are CPU seconds.
import { parseArgs } from "node:util";
import { jit, learnSampler, random, sample, stack, vmap } from "steinflow";
import { readTable } from "steinflow/node";
import { groupAt, padded, regression } from "../examples/support/groups.js";
import { nutsDraws, untrained } from "../examples/support/rivals.js";
import { markdownTable } from "./papers/support/results.js";

const [PARTICLES, STEPS, CHECK_EVERY] = [64, 20, 10];
const seed = Number(parseArgs({ options: { seed: { type: "string", default: "0" } } }).values.seed);
if (!process.env.STEINFLOW_DATA)
  throw new Error("Set STEINFLOW_DATA to the folder that holds posteriors/radon_all/radon.csv.");

const table = await readTable(`${process.env.STEINFLOW_DATA}/posteriors/radon_all/radon.csv`);
const counties = [];
for (const [county, floor, logRadon] of await table
  .tensor(["county_idx", "floor_measure", "log_radon"])
  .array()) {
  counties[county - 1] ??= [];
  counties[county - 1].push([Math.min(floor, 1), logRadon]);
}
const data = padded(counties);

async function timed(work) {
  const before = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(before);
  return [result, (user + system) / 1e6];
}

const family = (key) => regression(groupAt(data, random.integers(key, [], 0, counties.length)));
const options = { initial: (key) => random.normal(key, [PARTICLES, 3]), steps: STEPS, seed };
async function cloudsOf(sampler) {
  const fit = (group, key) => sampler.apply(options.initial(key), regression(group));
  const clouds = jit(vmap(fit))(data, random.split(random.key(1000 + seed), counties.length));
  await clouds.data();
  return clouds;
}
const [sampler, training] = await timed(() => learnSampler({ family }, options));
const [clouds, applying] = await timed(() => cloudsOf(sampler));
const before = await cloudsOf(await untrained(sampler, { family }, options));

const columnsOf = ({ intercept, slope, sigma }) =>
  stack(
    [intercept, slope, sigma].map((x) => x.reshape([-1])),
    1,
  );
const errors = { learned: [], untrained: [], "NUTS, as many scores": [] };
let [sampling, checking, warned, checked] = [0, 0, 0, 0];
for (let k = 0; k < counties.length; k++) {
  const model = regression(groupAt(data, k));
  const [{ draws }, toSample] = await timed(() => sample(model, { seed }));
  sampling += toSample;
  if (k % CHECK_EVERY === 0) {
    const [warnings, toCheck] = await timed(() => sampler.check(clouds.get(k), model));
    [checking, warned, checked] = [checking + toCheck, warned + Math.sign(warnings.length), checked + 1];
  }
  const chain = await nutsDraws(model, options.initial(random.key(k)).slice(0, 1), PARTICLES * STEPS, seed);
  const answer = columnsOf(draws);
  for (const [j, points] of [clouds.get(k), before.get(k), chain].entries()) {
    const offsets = columnsOf(model.constrain(points)).mean(0).sub(answer.mean(0)).div(answer.std(0));
    Object.values(errors)[j].push(...(await offsets.abs().array()));
  }
}

const shareWithin = (offsets) => offsets.filter((offset) => offset <= 0.15).length / offsets.length;
console.log(
  markdownTable(
    Object.entries(errors).map(([method, offsets]) => ({
      method,
      "means within 0.15 sd": shareWithin(offsets),
      worst: Math.max(...offsets),
    })),
  ),
);
const toCheckAll = (checking * counties.length) / checked;
console.log(`\nOf ${counties.length} counties ${checked} were checked, and ${warned} got a warning.`);
console.log(
  `Training ${training.toFixed(1)} s, applying ${applying.toFixed(1)} s, checking ${toCheckAll.toFixed(0)} s; sample ${sampling.toFixed(0)} s.`,
);
console.log(
  `Training breaks even at ${Math.ceil((training * counties.length) / (sampling - applying))} data sets.`,
);
