// The designs of Ročková, "Particle EM for Variable Selection", section 6.
import { random, tensor } from "steinflow";

/** Blocks of equally correlated predictors. The first predictor of block k has the coefficient `effects[k]`, and σ = 1. */
export function collinearData(seed, { n, blocks, size, correlation, effects }) {
  const normal = (k, shape) => random.normal(random.fold(random.key(seed), k), shape, { dtype: "float64" });
  const common = normal(0, [n, blocks, 1]).mul(Math.sqrt(correlation));
  const x = common.add(normal(1, [n, blocks, size]).mul(Math.sqrt(1 - correlation))).reshape([n, -1]);
  const beta = Float64Array.from({ length: blocks * size }, (_, i) =>
    i % size ? 0 : (effects[i / size] ?? 0),
  );
  return [x, x.matmul(tensor(beta)).add(normal(2, [n]))];
}

export const smallStudy = {
  design: { n: 50, blocks: 4, size: 3, correlation: 0.9, effects: [1.3, 1.3, 1.3, 1.3] },
  prior: { spikeVariance: 0.1, slabVariance: 100, noiseVariance: 1 },
};

export const largeStudy = {
  design: { n: 100, blocks: 20, size: 10, correlation: 0.99, effects: [1.5, 2, 2.5, 3] },
  prior: { spikeVariance: 0.08, slabVariance: 100, noiseVariance: 1 },
};

/** The weight that `truth` gives to the models of `fit`, and whether its heaviest is among them. */
export function captured(fit, truth) {
  const found = new Set(fit.models.map(({ predictors }) => `${predictors}`));
  const isFound = ({ predictors }) => found.has(`${predictors}`);
  const mass = truth.models.filter(isFound).reduce((sum, { weight }) => sum + weight, 0);
  return { models: found.size, mass, hasTop: isFound(truth.models[0]) };
}
