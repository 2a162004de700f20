// Ordinary models on simulated data. Their answers come from closed forms, or from quadrature in plain JavaScript.
import { defineModel, dist, linalg, param, random, scan, stack, tensor, zeros } from "steinflow";

const dtype = "float64";
const float64 = (values) => tensor(values, { dtype });
const noise = (seed, shape) => random.normal(random.key(seed), shape, { dtype });
const sum = (...terms) => terms.map((term) => term.sum()).reduce((a, b) => a.add(b));
const logNormal = (x, mean, sd) => -0.5 * ((x - mean) / sd) ** 2 - Math.log(sd);

/** Means and standard deviations by the midpoint rule on a box { name: [low, high] }, which must hold all the mass. */
function quadrature(logDensity, box, cells = 18) {
  const sides = Object.values(box);
  const cellsOf = (index) => sides.map((_, k) => Math.floor(index / cells ** k) % cells);
  const points = Array.from({ length: cells ** sides.length }, (_, index) =>
    cellsOf(index).map((cell, k) => sides[k][0] + ((cell + 0.5) / cells) * (sides[k][1] - sides[k][0])),
  );
  const heights = points.map((point) => logDensity(...point));
  const top = heights.reduce((a, b) => Math.max(a, b));
  const weights = heights.map((height) => Math.exp(height - top));
  const total = weights.reduce((a, b) => a + b);
  const average = (f) => points.reduce((a, point, index) => a + f(point, index) * weights[index], 0) / total;
  const atEdge = average((_, index) => cellsOf(index).some((cell) => cell === 0 || cell === cells - 1));
  if (atEdge > 0.002) throw new Error(`The box is too small: its outer cells hold ${atEdge} of the mass.`);
  const moments = Object.keys(box).map((name, k) => {
    const mean = average((point) => point[k]);
    return [name, { mean, sd: Math.sqrt(average((point) => (point[k] - mean) ** 2)) }];
  });
  return Object.fromEntries(moments);
}

/** Uncentred, correlated predictors whose scales run from 0.001 to 1,000. Under a flat prior, beta is Student's t. */
async function scaledRegression() {
  const [n, k] = [120, 4];
  const [a, b, c] = noise(1, [3, n]);
  const scales = float64([1, 1e-3, 1, 1e3]);
  const x = stack([a.mul(0).add(1), a.add(5), a.add(b.mul(0.1)), c.add(20)])
    .transpose()
    .mul(scales);
  const y = x.matmul(float64([300, 2000, -1, 0.004])).add(noise(2, [n]).mul(0.5));
  const model = defineModel({
    parameters: { beta: param.real([k]), sigma: param.positive() },
    logDensity: ({ beta, sigma }) => sum(dist.normal(x.matmul(beta), sigma).logProb(y), sigma.log().neg()),
  });
  const estimate = linalg.lstsq(x, y);
  const squares = await x.matmul(estimate).sub(y).square().sum().item();
  const variance = squares / (n - k - 2);
  const [q, r] = linalg.qr(x);
  const sds = await linalg.solve(r, q.transpose()).square().sum(1).mul(variance).sqrt().array();
  const gammaRatio = await float64((n - k - 1) / 2)
    .lgamma()
    .sub(float64((n - k) / 2).lgamma())
    .exp()
    .item();
  const mean = Math.sqrt(squares / 2) * gammaRatio;
  const betas = (await estimate.array()).map((value, j) => [`beta[${j + 1}]`, { mean: value, sd: sds[j] }]);
  return {
    model,
    reference: { ...Object.fromEntries(betas), sigma: { mean, sd: Math.sqrt(variance - mean ** 2) } },
  };
}

async function mixture() {
  const y = noise(3, [150]).add(float64(Array.from({ length: 150 }, (_, i) => (i < 50 ? -1 : 3))));
  const model = defineModel({
    parameters: { mu: param.ordered(2), sigma: param.positive(), weight: param.interval(0, 1) },
    logDensity: ({ mu, sigma, weight }) =>
      sum(
        dist.normal(0, 5).logProb(mu),
        dist.halfNormal(2).logProb(sigma),
        dist.mixture(stack([weight, weight.neg().add(1)]), dist.normal(mu, sigma)).logProb(y),
      ),
  });
  const values = await y.array();
  const logDensity = (low, high, sigma, weight) =>
    values.reduce(
      (total, v) =>
        total +
        Math.log(
          (weight * Math.exp(-0.5 * ((v - low) / sigma) ** 2) +
            (1 - weight) * Math.exp(-0.5 * ((v - high) / sigma) ** 2)) /
            sigma,
        ),
      logNormal(low, 0, 5) + logNormal(high, 0, 5) + logNormal(sigma, 0, 2),
    );
  const box = { "mu[1]": [-2, 0], "mu[2]": [2.3, 3.7], sigma: [0.65, 1.5], weight: [0.12, 0.58] };
  return { model, reference: quadrature(logDensity, box) };
}

/** ARMA(1, 1): yₜ = μ + φ yₜ₋₁ + θ eₜ₋₁ + eₜ. */
async function timeSeries() {
  const shocks = await noise(4, [200]).array();
  const values = [0];
  for (let t = 1; t < 200; t++) values.push(0.7 * values[t - 1] + 0.4 * shocks[t - 1] + shocks[t]);
  const y = float64(values);
  const model = defineModel({
    parameters: {
      mu: param.real(),
      phi: param.interval(-1, 1),
      theta: param.interval(-1, 1),
      sigma: param.positive(),
    },
    logDensity({ mu, phi, theta, sigma }) {
      const next = (last, surprise) => {
        const error = surprise.sub(theta.mul(last));
        return [error, error];
      };
      const [, errors] = scan(next, zeros([], { dtype }), y.slice(1).sub(y.slice(0, -1).mul(phi)).sub(mu));
      return sum(
        dist.normal(0, 10).logProb(mu),
        dist.halfNormal(2).logProb(sigma),
        dist.normal(0, sigma).logProb(errors),
      );
    },
  });
  const logDensity = (mu, phi, theta, sigma) => {
    let [error, squares] = [0, 0];
    for (let t = 1; t < 200; t++) {
      error = values[t] - mu - phi * values[t - 1] - theta * error;
      squares += error ** 2;
    }
    return logNormal(mu, 0, 10) + logNormal(sigma, 0, 2) - squares / (2 * sigma ** 2) - 199 * Math.log(sigma);
  };
  const box = { mu: [-0.6, 0.6], phi: [0.35, 1], theta: [-0.05, 0.85], sigma: [0.7, 1.35] };
  return { model, reference: quadrature(logDensity, box) };
}

/** Few observations, so the posterior is skewed. */
async function logistic() {
  const x = noise(5, [30]).add(1);
  const y = random.bernoulli(random.key(6), x.mul(2).sub(1).sigmoid()).astype(dtype);
  const model = defineModel({
    parameters: { a: param.real(), b: param.real() },
    logDensity: ({ a, b }) =>
      sum(dist.normal(0, 5).logProb(stack([a, b])), dist.bernoulli({ logits: x.mul(b).add(a) }).logProb(y)),
  });
  const [xs, ys] = [await x.array(), await y.array()];
  const logDensity = (a, b) =>
    xs.reduce(
      (total, v, i) => total - Math.log1p(Math.exp((1 - 2 * ys[i]) * (a + b * v))),
      logNormal(a, 0, 5) + logNormal(b, 0, 5),
    );
  return { model, reference: quadrature(logDensity, { a: [-15, 8], b: [-4, 20] }, 150) };
}

export const simulated = { scaledRegression, mixture, timeSeries, logistic };
