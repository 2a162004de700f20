import { jit, vmap } from "../../autodiff/index.ts";
import {
  describe,
  random,
  requireCount,
  SteinflowError,
  type Tensor,
  type Tensors,
} from "../../core/index.ts";
import { requireOptions, requireParams, requirePoints, requireScalar, type Warning } from "../arguments.ts";
import { type Controls, requireControls } from "../dynamics/driver.ts";
import { run } from "../dynamics/run.ts";
import { abortError } from "../dynamics/stops.ts";
import { tooFewParticles } from "../dynamics/svgd.ts";
import { unroll } from "../dynamics/unroll.ts";
import { type Optimizer, requireOptimizer } from "../optim/optimizer.ts";
import { skipNonFinite } from "../optim/wrappers.ts";
import { requireTarget, type Target } from "../targets/target.ts";
import { createSampler, type DynamicsOf, type MethodName, methodOf, type Sampler } from "./sampler.ts";
import { checkFit, guidedLogKsd, logKsd, type SamplerLoss } from "./sampler-loss.ts";
import { type TrainProgress, type TrainResult, train } from "./train.ts";

/** Many targets, one for each key. All its randomness must come from that key. */
export interface Family {
  family(key: Tensor): Target;
}

export interface LearnOptions<Params> extends Controls<TrainProgress<Tensors<Params>>> {
  /** Draws starting particles, [n, d]. Their dtype is that of the training. */
  initial(key: Tensor): Tensor;
  /** Steps of the sampler. */
  steps: number;
  /** Updates of the optimiser. Default 400. */
  iterations?: number;
  /** Default: log `squaredKsd`. The default method scales its kernel to the cloud and penalises the wrong spread. Both need only the score. */
  loss?: SamplerLoss;
  /** Default `"preconditioned"`. */
  method?: MethodName;
  /** A dynamics of your own, in place of a method. It needs `params`. */
  dynamics?: DynamicsOf<Tensors<Params>>;
  /** Where learning starts. The built-in methods find their own. */
  params?: Params;
  /** Default: clipped Adam. */
  optimizer?: Optimizer;
  /** Sets of particles (and targets of a family) in each iteration. Default 1. */
  batchSize?: number;
  /** The share of the iterations, from 0 to 1, over which the depth grows from one step to all. The default depends on the method. */
  growth?: number;
}

const OPERATION = "learnSampler";
/** The share of the iterations in which the default sampler follows KL. */
const GUIDED_SHARE = 0.3;

/** Learns a sampler of a few steps by differentiating through them. One compiled program serves every depth. */
export async function learnSampler<Params = unknown>(
  target: Target | Family,
  options: LearnOptions<Params>,
): Promise<Sampler<Tensors<Params>>> {
  type Trained = Tensors<Params>;
  const { initial, steps, iterations, batchSize, seed, signal, onProgress } = checked(options);
  const name = options.method ?? (options.dynamics === undefined ? "preconditioned" : "custom");
  const method = methodOf(OPERATION, name, steps, options.dynamics);
  const isFamily = typeof Object(target).family === "function";

  const draw = (key: Tensor) => {
    const [forTarget, forParticles, forSteps, forLoss] = random.split(key, 4);
    const drawn = isFamily ? (target as Family).family(forTarget) : (target as Target);
    requireTarget(OPERATION, drawn);
    const particles = requirePoints(OPERATION, "the result of initial(key)", initial(forParticles));
    return { target: drawn, particles, steps, forSteps, forLoss };
  };
  const lossOf = (params: Trained, key: Tensor, loss = options.loss ?? logKsd, limit?: Tensor) => {
    const { target, particles, forSteps, forLoss } = draw(key);
    const end = unroll(method.dynamics(params, target), particles, steps, { key: forSteps, limit });
    return requireScalar(
      OPERATION,
      "the loss",
      loss(end, target, forLoss),
      "Reduce it with .mean() or .sum().",
    );
  };

  // Iterations count from 1, so training never sees this key.
  const heldOutKey = random.fold(random.key(seed), 0);
  const heldOut = draw(heldOutKey);
  const heldOutLoss = jit((params: unknown) => lossOf(params as Trained, heldOutKey));
  const found = options.params ?? (await method.start(heldOut, (params) => heldOutLoss(params).item()));
  const start = requireParams(OPERATION, found) as Trained;
  const form = method.objection(start, steps);
  if (form) {
    const message = `the params of the method "${name}" must be ${form}, but got ${describe(found)}. Leave them out, or pass a dynamics that uses them.`;
    throw new SteinflowError("argument", OPERATION, message);
  }
  // Unlike training, a run can name the step and the particle at fault.
  const tryOut = (params: Trained, count: number) =>
    run(method.dynamics(params, heldOut.target), heldOut.particles, { steps: count, seed });
  await tryOut(start, 1);

  const growing = (options.growth ?? method.growth) * iterations;
  const isGuided = name === "preconditioned" && !options.loss && !options.params;
  const objective = (params: Trained, key: Tensor, iteration: Tensor) => {
    const depth =
      growing < 1 ? undefined : iteration.mul(steps).floorDivide(Math.ceil(growing)).add(1).minimum(steps);
    const loss = isGuided ? guidedLogKsd(iteration.lt(Math.floor(GUIDED_SHARE * iterations))) : undefined;
    const single = (ownKey: Tensor) => lossOf(params, ownKey, loss, depth);
    return batchSize === 1 ? single(key) : vmap(single)(random.split(key, batchSize)).mean();
  };
  const samplerOf = ({ params, history }: TrainResult<Trained>, warnings: Warning[]) =>
    createSampler(
      { method: name, steps, params, history, warnings },
      method,
      isFamily ? undefined : heldOut.target,
    );
  const optimizer = skipNonFinite(
    requireOptimizer(OPERATION, options.optimizer ?? method.optimizer(start, iterations)),
  );
  const result = await train(objective, start, { optimizer, iterations, seed, signal, onProgress }).catch(
    (error) => {
      throw error?.name === "AbortError" && error.result
        ? abortError(OPERATION, signal, samplerOf(error.result, []))
        : error;
    },
  );

  const { particles } = await tryOut(result.params, steps);
  const fit = await checkFit(particles, heldOut.target, heldOut.forLoss);
  return samplerOf(result, [...tooFewParticles(particles), ...skippedIterations(result.history), ...fit]);
}

function skippedIterations(history: readonly number[]): Warning[] {
  const count = history.filter((loss) => !Number.isFinite(loss)).length;
  if (count === 0) return [];
  const message = `the loss was NaN or ∞ in ${count} of ${history.length} iterations, so the sampler may fail on some particles too. Start from smaller steps, and check the log density far from its mode.`;
  return [{ code: "non-finite-loss", message }];
}

/** The options, checked and with their defaults. */
function checked<Params>(options: LearnOptions<Params>) {
  const known =
    "initial steps iterations loss method dynamics params optimizer batchSize growth seed signal onProgress";
  requireOptions(OPERATION, options, known.split(" "));
  requireControls(OPERATION, options);
  const { initial, loss = logKsd, growth = 0, seed = 0 } = options;
  const refuse = (name: string, wanted: string, value: unknown) => {
    throw new SteinflowError("argument", OPERATION, `${name} must be ${wanted}, but got ${describe(value)}.`);
  };
  if (typeof initial !== "function")
    refuse("initial", "a function such as key => random.normal(key, [64, d])", initial);
  if (typeof loss !== "function") refuse("loss", "a function (particles, target, key) => scalar", loss);
  if (typeof growth !== "number" || !(growth >= 0 && growth <= 1))
    refuse("growth", "a number from 0 to 1", growth);
  return {
    ...options,
    seed,
    steps: requireCount(OPERATION, "steps", options.steps, 1),
    iterations: requireCount(OPERATION, "iterations", options.iterations ?? 400),
    batchSize: requireCount(OPERATION, "batchSize", options.batchSize ?? 1, 1),
  };
}
