// Four posteriors of posteriordb, with its reference answers. STEINFLOW_DATA names the folder that holds posteriors/.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { defineModel, dist, eye, param, stack, tensor } from "steinflow";

const float64 = (values) => tensor(values, { dtype: "float64" });
const sum = (...terms) => terms.map((term) => term.sum()).reduce((a, b) => a.add(b));

const models = {
  eight_schools: ({ J, y, sigma }) =>
    defineModel({
      parameters: { eta: param.real([J]), mu: param.real(), tau: param.positive() },
      derived: ({ eta, mu, tau }) => ({ theta: eta.mul(tau).add(mu) }),
      logDensity: ({ eta, mu, tau, theta }) =>
        sum(
          dist.normal(0, 5).logProb(mu),
          dist.halfCauchy(5).logProb(tau),
          dist.normal(0, 1).logProb(eta),
          dist.normal(theta, float64(sigma)).logProb(float64(y)),
        ),
    }),

  kidiq: (data) =>
    defineModel({
      parameters: { beta: param.real([2]), sigma: param.positive() },
      logDensity: ({ beta: [intercept, slope], sigma }) =>
        sum(
          dist.halfCauchy(2.5).logProb(sigma),
          dist.normal(float64(data.mom_iq).mul(slope).add(intercept), sigma).logProb(float64(data.kid_score)),
        ),
    }),

  arK({ K, y }) {
    const series = float64(y);
    const lags = stack(Array.from({ length: K }, (_, k) => series.slice(K - k - 1, -k - 1)));
    return defineModel({
      parameters: { alpha: param.real(), beta: param.real([K]), sigma: param.positive() },
      logDensity: ({ alpha, beta, sigma }) =>
        sum(
          dist.normal(0, 10).logProb(alpha),
          dist.normal(0, 10).logProb(beta),
          dist.halfCauchy(2.5).logProb(sigma),
          dist.normal(beta.matmul(lags).add(alpha), sigma).logProb(series.slice(K)),
        ),
    });
  },

  gp_regr({ N, x, y }) {
    const squaredDistances = float64(x).sub(float64(x).expandDims(1)).square();
    return defineModel({
      parameters: { rho: param.positive(), alpha: param.positive(), sigma: param.positive() },
      logDensity({ rho, alpha, sigma }) {
        const signal = squaredDistances.div(rho.square().mul(-2)).exp().mul(alpha.square());
        const covariance = signal.add(eye(N).mul(sigma));
        return sum(
          dist.gamma(25, 4).logProb(rho),
          dist.halfNormal(2).logProb(alpha),
          dist.halfNormal(1).logProb(sigma),
          dist.multivariateNormal(new Array(N).fill(0), covariance).logProb(float64(y)),
        );
      },
    });
  },
};

/** For each name, a function that gives { model, reference }. Empty without STEINFLOW_DATA. */
export function posteriordb(folder = process.env.STEINFLOW_DATA) {
  if (!folder) return {};
  const read = (name, file) => JSON.parse(readFileSync(join(folder, "posteriors", name, file), "utf8"));
  const load = (name) => ({
    model: models[name](read(name, "data.json")),
    reference: read(name, "reference.json").parameters,
  });
  return Object.fromEntries(Object.keys(models).map((name) => [name, () => load(name)]));
}
