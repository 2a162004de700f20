// Plain SVGD, tuned on a grid: what a learned sampler has to beat.
import { kernels, NonFiniteError, optim, run, squaredKsd, svgd } from "steinflow";

const powersOfTwo = (from, to) => Array.from({ length: to - from + 1 }, (_, k) => 2 ** (from + k));

/** Multiples of the median heuristic. The wider kernels settle at a lower KSD than the usual one. */
export const bandwidthFactors = [1, 4, 16];

export const baselines = [
  { name: "constant step", rates: powersOfTwo(-12, 0), options: (rate) => ({ stepSize: rate }) },
  { name: "Adam", rates: powersOfTwo(-7, 1), options: (rate) => ({ optimizer: optim.adam(rate) }) },
];

/** KSD² before the first step and after each, for as long as the particles stay finite. */
export async function ksdCurve(dynamics, start, target, steps) {
  const record = ({ particles }) => squaredKsd(particles, target);
  const { info } = await run(dynamics, start, { steps, record }).catch((error) => {
    if (error instanceof NonFiniteError) return error.result;
    throw error;
  });
  return [await record({ particles: start }).item(), ...(await info.data())];
}

/** The grid's setting that takes KSD² down to `goal` first, or else the one that comes closest within `maxSteps`. */
export async function tune({ rates, options }, { target, start, goal, maxSteps }) {
  let best;
  for (const factor of bandwidthFactors.toReversed()) {
    const kernel = kernels.rbf({ bandwidth: (particles) => kernels.medianBandwidth(particles).mul(factor) });
    for (const rate of rates.toReversed()) {
      const dynamics = svgd(target, { kernel, ...options(rate) });
      const curve = await ksdCurve(dynamics, start, target, Math.min(maxSteps, best?.steps ?? maxSteps));
      const steps = curve.some((ksd) => ksd <= goal) ? curve.findIndex((ksd) => ksd <= goal) : Infinity;
      const lowest = Math.min(...curve.filter(Number.isFinite));
      const isBetter = !best || steps < best.steps || (steps === best.steps && lowest < best.lowest);
      if (isBetter) best = { rate, factor, dynamics, steps, lowest, curve };
      if (steps === 0) return best;
    }
  }
  return best;
}
