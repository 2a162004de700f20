// Defines a new dynamics with a network inside, trains it, and compares it with tuned SVGD.
// Usage: node examples/new-dynamics.js [plot.svg]
import { compare, concat, learnSampler, nn, random, steinDirection, svgd, targets } from "steinflow";
import { plots, savePlot } from "steinflow/node";

// SVGD with momentum, where a network sets each particle's step size and friction from its place and force.
const network = nn.mlp([4, 16, 2], { outputScale: 0 });
const steered = (weights, target) => ({
  init: (particles) => ({ particles, velocity: particles.mul(0) }),
  step({ particles, velocity }) {
    const force = steinDirection(particles, target).tanh(); // bounded, so that no step can explode
    const output = network.apply(weights, concat([particles, force], 1));
    const [size, kept] = output.sigmoid().transpose().expandDims(-1);
    const next = velocity.mul(kept).add(force.mul(size));
    return { particles: particles.add(next), velocity: next };
  },
});

const target = targets.banana({ sd: 0.25 });
const initial = (key) => random.normal(key, [50, 2]);
const params = network.init(random.key(0));
const sampler = await learnSampler(target, { dynamics: steered, params, initial, steps: 20 });

const tune = { stepSize: { from: 0.01, to: 10 } };
const contenders = {
  steered: sampler.dynamics,
  svgd: { dynamics: (settings) => svgd(target, settings), tune },
};
const result = await compare(contenders, { banana: target }, { initial, steps: 20 });
console.table(result.table, ["dynamics", "error", "meanError", "sdRatio", "settings"]);
await savePlot(process.argv[2] ?? "out/new-dynamics.svg", await plots.comparison(result));
