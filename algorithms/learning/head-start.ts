import { jit, linalg, scan } from "../../autodiff/index.ts";
import { concat, type DType, eye, random, type Tensor } from "../../core/index.ts";
import { scoresFor, type Target } from "../targets/target.ts";

/** N(mean, factor · factorᵀ), with a lower triangular factor. */
export interface Gaussian {
  mean: Tensor;
  factor: Tensor;
}

const ITERATIONS = 120;
/** The share of the measured curvature that each iteration takes in. */
const RATE = 0.25;
/** A few steps can shrink a cloud by about this much, and no more. */
const MAX_CONTRACTION = 20;
/** Fits from this many particles must agree. */
const STARTS = 8;

/** Fits a Gaussian from scores alone, by natural-gradient steps on KL (Khan & Rue, "The Bayesian Learning Rule"). */
function fitGaussian(target: Target, from: Tensor, widths: Tensor, dtype: DType): Gaussian {
  const [d] = from.shape;
  // The draws are the rows mean + z · root.
  type Fit = { mean: Tensor; root: Tensor };
  const improve = ({ mean, root }: Fit, key: Tensor): [Fit, null] => {
    const [forDraws, forScores] = random.split(key, 2);
    // Mirrored draws with a covariance of exactly I make both estimates exact for a Gaussian target.
    const [frame] = linalg.qr(random.normal(forDraws, [d + 16, d], { dtype }));
    const z = concat([frame, frame.neg()]).mul(Math.sqrt(d + 16));
    const points = mean.add(z.matmul(root)).astype(from.dtype);
    const scores = scoresFor("learnSampler", points, target, forScores).matmul(root.transpose());
    // Stein's lemma: E[z sᵀ] is the mean Hessian.
    const hessian = z.transpose().matmul(scores).div(z.shape[0]);
    const [curvatures, axes] = linalg.eigh(hessian.add(hessian.transpose()).div(-2));
    const change = axes.mul(curvatures.abs().sub(1).mul(RATE).add(1).rsqrt());
    const next = change.transpose().matmul(root);
    return [{ mean: mean.add(scores.mean(0).matmul(change).matmul(next).mul(RATE)), root: next }, null];
  };
  const start = { mean: from.astype(dtype), root: eye(d, { dtype }).mul(widths) };
  const [{ mean, root }] = scan(improve, start, random.split(random.key(0), ITERATIONS));
  return { mean: mean.astype(from.dtype), factor: linalg.qr(root)[1].transpose().astype(from.dtype) };
}

/**
 * A Gaussian for the particles to jump to, where the target is far narrower than their `spread` or than its own length.
 * Null elsewhere, and wherever fits from different particles fail or disagree: the jump would then lose a mode.
 */
export async function headStart(target: Target, particles: Tensor, spread: Tensor): Promise<Gaussian | null> {
  try {
    return await headStartIn("float64", target, particles, spread);
  } catch (error) {
    // WebGPU has no float64.
    if (Object(error).operation !== "webgpu" || Object(error).code !== "dtype") throw error;
    return headStartIn(particles.dtype, target, particles, spread);
  }
}

async function headStartIn(
  dtype: DType,
  target: Target,
  particles: Tensor,
  spread: Tensor,
): Promise<Gaussian | null> {
  const fitFrom = jit((point: Tensor) => fitGaussian(target, point, spread.div(10), dtype));
  const first = fitFrom(particles.get(0));
  const [, widths] = linalg.svd(first.factor.div(spread.expandDims(1)));
  if (!((await widths.max().maximum(1).div(widths.min()).item()) > MAX_CONTRACTION)) return null;
  for (let row = 1; row < Math.min(STARTS, particles.shape[0]); row++) {
    const gap = linalg.solveTriangular(first.factor, fitFrom(particles.get(row)).mean.sub(first.mean), {
      lower: true,
    });
    if (!((await gap.abs().max().item()) < 0.5)) return null;
  }
  return first;
}
