// A posterior with nothing to tune: at which dose do half the subjects respond?
import { defineModel, dist, param, sample, tensor } from "steinflow";

// Made-up counts, of 20 subjects at each dose in milligrams.
const dose = tensor([0, 100, 200, 400, 800]);
const responders = tensor([1, 3, 6, 11, 18]);

const model = defineModel({
  parameters: { intercept: param.real(), slope: param.positive() },
  derived: ({ intercept, slope }) => ({ medianDose: intercept.div(slope).neg() }),
  logDensity({ intercept, slope }) {
    const prior = dist.normal(0, 5).logProb(intercept).add(dist.halfNormal(0.1).logProb(slope));
    const logits = dose.mul(slope).add(intercept);
    return prior.add(dist.binomial(20, { logits }).logProb(responders).sum());
  },
});

const fit = await sample(model, { seed: 1 });
console.log(fit.account.join("\n"));
for (const { name, mean, q05, q95 } of fit.summary) {
  const [centre, low, high] = [mean, q05, q95].map((value) => value.toPrecision(3));
  console.log(`${name}: ${centre}, with 90% between ${low} and ${high}`);
}
for (const { message } of fit.warnings) console.warn(message);
