// Targets on which the answer must be right, or else carry a warning.
import { defineModel, dist, param } from "steinflow";

const centredFunnel = () => ({
  model: defineModel({
    parameters: { v: param.real(), x: param.real([9]) },
    logDensity: ({ v, x }) =>
      dist
        .normal(0, 3)
        .logProb(v)
        .add(dist.normal(0, v.div(2).exp()).logProb(x).sum()),
  }),
  reference: { v: { mean: 0, sd: 3 } },
  mayWarn: true,
});

const gaussianWith20Particles = () => ({
  model: defineModel({
    parameters: { x: param.real([100]) },
    logDensity: ({ x }) => dist.normal(0, 1).logProb(x).sum(),
  }),
  options: { particles: 20 },
  reference: Object.fromEntries(Array.from({ length: 100 }, (_, k) => [`x[${k + 1}]`, { mean: 0, sd: 1 }])),
  mayWarn: true,
});

export const hard = { centredFunnel, gaussianWith20Particles };
