// Neal, "Annealed Importance Sampling", for a decoder with a standard normal prior.
import { full, grad, linspace, random, scan, where, zeros } from "steinflow";
import { sized } from "../support/size.js";

const LEAPS = 5;

/**
 * For each of n observations, the log weight of one chain, which on average is a lower bound on log p(x).
 * `logLikelihoods` maps codes [n, d] to [n]. Moves are by HMC, with one step size that keeps two thirds accepted.
 */
export function annealedLogLikelihoods(logLikelihoods, [n, d], key, stages = sized(400, 2)) {
  const halfSquare = (x) => x.square().sum(1).div(2);
  const stage = ({ codes, logWeights, stepSize }, [from, to, stageKey]) => {
    const logDensities = (z) => logLikelihoods(z).mul(to).sub(halfSquare(z));
    const kick = (z) => grad((at) => logDensities(at).sum())(z).mul(stepSize);
    const momentum = random.normal(random.fold(stageKey, 0), [n, d]);
    let [z, p] = [codes, momentum.add(kick(codes).div(2))];
    for (let leap = 1; leap <= LEAPS; leap++) {
      z = z.add(p.mul(stepSize));
      p = p.add(kick(z).div(leap < LEAPS ? 1 : 2));
    }
    const gain = logDensities(z).sub(halfSquare(p)).sub(logDensities(codes)).add(halfSquare(momentum));
    const isAccepted = random.uniform(random.fold(stageKey, 1), [n]).log().lt(gain);
    const next = {
      codes: where(isAccepted.expandDims(1), z, codes),
      logWeights: logWeights.add(logLikelihoods(codes).mul(to.sub(from))),
      stepSize: stepSize.mul(
        isAccepted
          .mean()
          .sub(2 / 3)
          .div(2)
          .exp(),
      ),
    };
    return [next, null];
  };
  const powers = linspace(0, 1, stages + 1).pow(3);
  const [forStart, forStages] = random.split(key);
  const start = { codes: random.normal(forStart, [n, d]), logWeights: zeros([n]), stepSize: full([], 0.3) };
  return scan(stage, start, [powers.slice(0, -1), powers.slice(1), random.split(forStages, stages)])[0]
    .logWeights;
}
