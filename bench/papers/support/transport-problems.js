// The problems of Fisher et al., "Measure Transport with Kernel Stein Discrepancy", appendix B.
import { arange, createMap, dist, maps, random, solveOde, stack, targets, tensor } from "steinflow";

const float64 = (values) => tensor(values, { dtype: "float64" });
const standardNormal = (x) => x.square().sum().div(-2);

/** Exact draws from evenly spread points, which have a far lower noise floor than independent ones. */
const evenly = (exactMap) => (key, n) => {
  const noise = createMap(maps.affine(), { dimension: 2 }).sample(key, n, { quasiRandom: "sobol" });
  return exactMap(noise);
};
const ridge = (width, curve, sd) =>
  evenly((noise) => {
    const [x, y] = noise.transpose();
    return stack([x.mul(width), curve(x.mul(width)).add(y.mul(sd))], 1);
  });
const eitherSide = (noise) => {
  const withinHalf = noise.abs().mul(Math.SQRT1_2).erf().mul(2).sub(1).erfinv().mul(Math.SQRT2);
  return noise.sign().mul(withinHalf.mul(0.2).add(1));
};

export const testBed = {
  sinusoid: { target: targets.sinusoid(), even: ridge(1.3, (x) => x.mul(1.2).sin(), 0.001) },
  banana: { target: targets.banana(), even: ridge(1, (x) => x.square().div(2), 0.1) },
  "four modes": { target: targets.fourModes(), even: evenly(eitherSide) },
};

/** The target turned by `angle`, then stretched along the axes and shifted. `back` undoes that. */
export function moved(target, { angle, scale, shift }) {
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const unturn = float64([
    [cos, -sin],
    [sin, cos],
  ]);
  const back = (y) => y.sub(float64(shift)).div(float64(scale)).matmul(unturn);
  return { dimension: 2, logDensity: (y) => target.logDensity(back(y)), back };
}

/** From coordinates in which the prior is N(0, I) to the paper's, and back. */
export const toParameters = ({ means, sds }, x) => x.mul(tensor(sds)).add(tensor(means));
export const fromParameters = ({ means, sds }, y) => y.sub(tensor(means)).div(tensor(sds));

/** The fixed map from N(0, I) to the prior. */
export function priorMap(prior) {
  const logDet = (rows) => tensor(prior.sds).log().sum().broadcastTo([rows.shape[0]]);
  return {
    name: "prior",
    init: () => [],
    forward: (_, x) => ({ points: toParameters(prior, x), logDet: logDet(x) }),
    inverse: (_, y) => ({ points: fromParameters(prior, y), logDet: logDet(y).neg() }),
  };
}

/** A standard normal prior, and data simulated once from the truth with normal noise. */
async function simulated(predict, truth, sd, seed = 0) {
  const clean = predict(float64(truth));
  const data = await random
    .normal(random.key(seed), clean.shape, { dtype: "float64" })
    .mul(sd)
    .add(clean)
    .array();
  const logLikelihood = (x) => dist.normal(predict(x), sd).logProb(data).sum();
  return { dimension: truth.length, logDensity: (x) => standardNormal(x).add(logLikelihood(x)) };
}

/** B(t) = exp(θ₁) (1 − exp(−exp(θ₂) t)) at t = 0, …, 5. */
export async function oxygenDemand() {
  const demand = ([size, rate]) => arange(6).mul(rate.exp()).neg().expm1().mul(size.exp()).neg();
  return { target: await simulated(demand, [0, Math.log(0.1)], 0.05), prior: { means: [0, 0], sds: [1, 1] } };
}

/** The noise is a tenth of a population, so this is ample. */
const ADAPTIVE = { relativeTolerance: 1e-4, absoluteTolerance: 1e-4 };

/** Prey p and predators q. The parameters are the logarithms of p₀, q₀, r, k, s, a, u and v. */
export async function lotkaVolterra(seed = 0, solver = ADAPTIVE) {
  const medians = [45, 7, 0.5, 80, 1.3, 30, 0.6, 0.28];
  const sds = [0.2, 0.3, 0.3, 0.15, 0.2, 0.1, 0.1, 0.07];
  const truth = [50, 5, 0.6, 90, 1.2, 25, 0.5, 0.3].map((value, k) => Math.log(value / medians[k]) / sds[k]);
  const prior = { means: medians.map(Math.log), sds };
  const populations = (x) => {
    const [p0, q0, r, k, s, a, u, v] = toParameters(prior, x).exp();
    // In logarithms neither population can turn negative, wherever a sampler looks.
    const change = (logs) => {
      const [p, q] = logs.map((log) => log.exp());
      const saturation = a.add(p);
      return [r.sub(r.mul(p).div(k)).sub(s.mul(q).div(saturation)), u.mul(p).div(saturation).sub(v)];
    };
    const times = [0, 10, 20, 30, 40, 50];
    return stack(solveOde(change, [p0.log(), q0.log()], times, solver)).exp();
  };
  return { target: await simulated(populations, truth, Math.sqrt(40), seed), prior };
}
