// Learns an energy from 2-D samples by score matching, and draws from it with SVGD.
// Usage: node examples/learned-energy.js [plot.svg]
import { estimators, random, run, squaredMmd, svgd, targets } from "steinflow";
import { plots, savePlot } from "steinflow/node";

const plotPath = process.argv[2] ?? "out/learned-energy.svg";
const [forData, forStart, forCheck] = random.split(random.key(0), 3);

// Only the samples reach the estimator. Put your own [n, 2] tensor here.
const source = targets.donut();
const data = source.sample(forData, 2000);

// The energy is a small network. Its loss holds a Laplacian, so training takes third derivatives.
const energy = await estimators.scoreMatching({ objective: "exact", iterations: 1500 }).fit(data);

// What was learned is a target like any other.
const start = random.normal(forStart, [200, 2]);
const { particles } = await run(svgd(energy), start, { steps: 300 });

const fresh = source.sample(forCheck, 1000);
console.log("Squared MMD to fresh samples:");
for (const [name, points] of Object.entries({ start, particles })) {
  console.log(`  ${name}: ${(await squaredMmd(points, fresh).item()).toFixed(4)}`);
}

const cloud = (name, points) => {
  const [x, y] = points.transpose();
  return { name, x, y };
};
await savePlot(
  plotPath,
  await plots.scatter([cloud("data", data), cloud("SVGD on the learned energy", particles)]),
);
console.log(`Wrote ${plotPath}`);
