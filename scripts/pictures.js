// Draws the guides' pictures into docs/pictures/, from real runs. Usage, after a build: node scripts/pictures.js
import { join } from "node:path";
import {
  compare,
  fitTransport,
  learnSampler,
  random,
  steinDirection,
  svgd,
  targets,
  tensor,
  zerosLike,
} from "steinflow";
import { plots, savePlot } from "steinflow/node";
import { root } from "./project.js";

const size = { width: 640, height: 340 };

/** Tenths of a pixel are enough, and keep the files small. */
const rounded = (svg) => svg.replace(/ (cx|cy|d)="[^"]*"/g, (place) => place.replace(/(\.\d)\d+/g, "$1"));
const save = (name, svg) => savePlot(join(root, `docs/pictures/${name}.svg`), rounded(svg));

function scatter(clouds) {
  const series = Object.entries(clouds).map(([name, points]) => {
    const [x, y] = points.transpose();
    return { name, x, y };
  });
  return plots.scatter(series, { ...size, xLabel: "x₀", yLabel: "x₁" });
}

async function learnedSampler() {
  const target = targets.gaussian([3, -1], {
    covariance: [
      [1, 0.4],
      [0.4, 0.25],
    ],
  });
  const initial = (key) => random.normal(key, [32, 2]);
  const sampler = await learnSampler(target, { initial, steps: 12 });
  const start = initial(random.key(1));
  // The points at a Mahalanobis distance of 2, from the Cholesky factor of the covariance.
  const angles = Array.from({ length: 600 }, (_, k) => (k * Math.PI) / 300);
  const contour = tensor(
    angles.map((a) => [3 + 2 * Math.cos(a), -1 + 0.8 * Math.cos(a) + 0.6 * Math.sin(a)]),
  );
  return scatter({ start, "after 12 learned steps": sampler.apply(start), "target, at 2 sd": contour });
}

async function transportMap() {
  const map = await fitTransport(targets.twoMoons());
  const noise = random.normal(random.key(1), [450, 2], { dtype: "float64" });
  return scatter({ "normal noise z": noise, "draws T(z)": map.forward(noise) });
}

async function comparison() {
  const heavyBall = ({ stepSize, momentum }, target) => ({
    init: (particles) => ({ particles, velocity: zerosLike(particles) }),
    step({ particles, velocity }) {
      const next = velocity.mul(momentum).add(steinDirection(particles, target).mul(stepSize));
      return { particles: particles.add(next), velocity: next };
    },
  });
  const gaussian = targets.gaussian([3, -1], { sd: [1, 2] });
  const settings = { initial: (key) => random.normal(key, [50, 2]), steps: 20 };
  const dynamics = ({ logStep, logit }, target) =>
    heavyBall({ stepSize: logStep.exp(), momentum: logit.sigmoid() }, target);
  const params = { logStep: -1, logit: 0 };
  const sampler = await learnSampler(gaussian, { ...settings, dynamics, params, iterations: 150 });
  const stepSize = { from: 0.05, to: 20 };
  const contenders = {
    svgd: { dynamics: (tuned, target) => svgd(target, tuned), tune: { stepSize } },
    "heavy ball": { dynamics: heavyBall, tune: { stepSize, momentum: [0.5, 0.7, 0.9] } },
    learned: sampler.dynamics,
  };
  const result = await compare(contenders, { gaussian }, { ...settings, trials: 12 });
  return plots.comparison(result, { ...size, against: "scores" });
}

await save("learned-sampler", await learnedSampler());
await save("transport-map", await transportMap());
await save("comparison", await comparison());
