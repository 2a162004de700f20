// The peak memory of large jobs, each in a process of its own: node bench/memory.js [job…]
import { fork } from "node:child_process";
import {
  counters,
  grad,
  jit,
  kernels,
  random,
  squaredKsd,
  steinDirection,
  svgd,
  tensor,
  unroll,
} from "steinflow";

const gaussian = (x) => x.square().sum().mul(-0.5);
const cloud = (n, d) => random.normal(random.key(0), [n, d]);
const ksdGradient = (kernel) => grad((x) => squaredKsd(x, gaussian, { kernel }))(cloud(30_000, 2)).data();
const MiB = 2 ** 20;

async function smallSteps() {
  let x = cloud(20, 2);
  const readings = [];
  for (let step = 1; step <= 100_000; step++) {
    x = x.add(steinDirection(x, gaussian).mul(0.1 / step));
    await x.data();
    if (step % 25_000 !== 0) continue;
    globalThis.gc();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    readings.push(((heapUsed + arrayBuffers) / MiB).toFixed(1));
  }
  return `live MiB after each quarter: ${readings.join(", ")}`;
}

async function unrolled() {
  const start = cloud(500, 10);
  await start.data();
  const kernelCounts = [];
  for (const steps of [10, 1000]) {
    const before = counters().kernels;
    const loss = (stepSize, x) => squaredKsd(unroll(svgd(gaussian, { stepSize }), x, steps), gaussian);
    await jit(grad(loss))(tensor(0.1), start).data();
    kernelCounts.push(counters().kernels - before);
  }
  return `kernels compiled for 10 and 1,000 steps: ${kernelCounts.join(", ")}`;
}

const jobs = {
  ksd: ["gradient of KSD², n = 30,000, d = 2", 300, () => ksdGradient(kernels.imq())],
  user: [
    "the same with a kernel written as a plain function",
    300,
    () => ksdGradient((x, y) => x.sub(y).square().sum().add(1).pow(-0.5)),
  ],
  step: ["SVGD step, n = 100,000, d = 2", 300, () => steinDirection(cloud(100_000, 2), gaussian).data()],
  loop: ["100,000 steps of 20 particles in a plain loop, without jit", "flat", smallSteps],
  unrolled: ["gradient through 1,000 SVGD steps, n = 500, d = 10", 500, unrolled],
};

if (process.send) {
  const [title, aim, job] = jobs[process.argv[2]];
  const note = await job();
  const peak = Math.round(process.resourceUsage().maxRSS / 1024);
  console.log(`| ${title} | ${peak} | ${aim} | ${typeof note === "string" ? note : ""} |`);
  process.disconnect();
} else {
  console.log("| work | peak MiB | aim | |\n| --- | --- | --- | --- |");
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(jobs)) {
    if (!(name in jobs))
      throw new Error(`There is no job "${name}". Choose from: ${Object.keys(jobs).join(", ")}.`);
    const child = fork(import.meta.filename, [name], { execArgv: ["--expose-gc"], timeout: 900_000 });
    if ((await new Promise((resolve) => child.on("close", resolve))) !== 0) process.exitCode = 1;
  }
}
