// scripts/check-package.js compiles this against the installed package. A type that decays to `any` fails it.
import {
  type Dynamics,
  defineModel,
  dist,
  grad,
  kernels,
  param,
  random,
  run,
  sample,
  svgd,
  type Tensor,
  tensor,
} from "steinflow";
import { readTable } from "steinflow/node";

const logp = (x: Tensor) => x.square().sum().mul(-0.5);
const start = random.normal(random.key(0), [10, 2]);

const { particles } = await run(svgd(logp, { kernel: kernels.imq() }), start, { steps: 10 });
// @ts-expect-error: a tensor is not a number.
particles satisfies number;
// @ts-expect-error: the option is stepSize.
svgd(logp, { stepsize: 0.1 });

const gradient = grad(({ w }: { w: Tensor }) => logp(w))({ w: tensor([1, 2]) });
gradient.w satisfies Tensor;
// @ts-expect-error: a gradient has the fields of its argument.
gradient.b;

const drift: Dynamics<{ particles: Tensor; speed: Tensor }> = {
  init: (particles) => ({ particles, speed: tensor(1) }),
  step: ({ particles, speed }) => ({ particles: particles.add(speed), speed }),
};
const { state } = await run(drift, start, { steps: 1 });
state.speed satisfies Tensor;
// @ts-expect-error: the state is that of the dynamics.
state.velocity;

const y = (await readTable("table.csv")).tensor(["response"]);
const model = defineModel({
  parameters: { sigma: param.positive() },
  logDensity: ({ sigma }) => dist.normal(0, sigma).logProb(y).sum(),
});
const fit = await sample(model, { seed: 1 });
fit.draws.sigma satisfies Tensor;
// @ts-expect-error: a mean is a number.
fit.summary[0].mean satisfies string;
