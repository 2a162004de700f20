import { stopGradient } from "../../autodiff/index.ts";
import { random, type Tensor, tensor, tree } from "../../core/index.ts";
import type { Warning } from "../arguments.ts";
import { pacer } from "../dynamics/driver.ts";
import { abortError } from "../dynamics/stops.ts";
import { imq, medianHeuristic } from "../kernels/radial.ts";
import { annealedAdam } from "../learning/method.ts";
import type { Optimizer } from "../optim/optimizer.ts";
import type { LogDensity, Target } from "../targets/target.ts";
import { assess, isNoWorse, poorFit } from "./assess.ts";
import { descend, type Trainable } from "./descend.ts";
import { type AffineParams, momentsOf } from "./families/affine.ts";
import { coupling } from "./families/coupling.ts";
import type { GaussianMixtureParams } from "./families/gaussian-mixture.ts";
import { type FitRecord, mapWith, type TransportMap } from "./map.ts";
import { klLoss, ksdLoss, type MapLoss } from "./objectives.ts";
import { type Settings, settingsFor, type TransportOptions, type TransportProgress } from "./options.ts";
import { hasDensity, type Pushforward } from "./pushforward.ts";
import { explore } from "./start/explore.ts";
import { imitationLoss } from "./start/imitate.ts";
import { asItIs, inFrame, nearMixture } from "./trainables.ts";

const PRETRAINING_ITERATIONS = 3000;
const rates = { pretraining: 0.01, polish: 0.002, fromScratch: 0.005 };

interface Job extends Settings {
  target: Target;
  /** Passes progress on, and throws if the fit is aborted. */
  report(progress: TransportProgress): Promise<void>;
}

/** A finished try, with the figure by which tries are ranked. */
type Attempt = FitRecord & { map: Pushforward; rank: number };

/** The family's starting parameters for try `number`. */
function freshMap(
  { family = coupling(), key, dimension, reference, dtype }: Job,
  number: number,
): Pushforward {
  return {
    family,
    params: family.init(random.fold(random.fold(key, 0), number), dimension, { dtype }),
    dimension,
    reference,
  };
}

function objectiveOf(
  { target, objective, kernel, batching }: Job,
  scale?: { frame: AffineParams; bandwidth: Tensor },
): MapLoss {
  if (objective === "kl") return klLoss(target, batching);
  const statistic = objective === "ksd-u" ? "u" : "v";
  if (kernel) return ksdLoss(target, statistic, kernel, batching);
  const bandwidth = scale?.bandwidth ?? ((points: Tensor) => medianHeuristic(stopGradient(points)));
  return ksdLoss(target, statistic, imq({ bandwidth }), batching, scale?.frame);
}

/** The squared size of a typical component, in the frame: small for a thin or many-moded target. */
function localBandwidth({ logits, scale }: GaussianMixtureParams, frame: AffineParams): Tensor {
  const logWidths = scale.diagonal().sub(frame.scale.diagonal()).mean(1);
  return logWidths.dot(logits.softmax()).mul(2).exp().mul(frame.shift.size);
}

function run(
  job: Job,
  stage: "pretrain" | "train",
  loss: MapLoss,
  trainable: Trainable,
  iterations: number,
  optimizer: Optimizer,
  number: number,
) {
  return descend(loss, trainable, {
    iterations,
    optimizer,
    seed: (job.seed % 2 ** 40) * 1000 + 2 * number + Number(stage === "train"),
    onProgress: ({ params, ...progress }) =>
      job.report({ stage, ...progress, map: mapWith(trainable.mapOf(params)) }),
  });
}

const diverged = (...failures: (string | undefined)[]): Warning[] =>
  failures
    .filter(Boolean)
    .slice(0, 1)
    .map((failure) => ({
      code: "diverged",
      message: `Training diverged: ${failure}. This is the best finite map before that. Use an optimizer with a smaller rate, or a larger batchSize.`,
    }));

/** Tries until one is known to fit well, and gives the best. */
async function bestOf(restarts: number, attempt: (number: number) => Promise<Attempt>): Promise<Attempt> {
  let best: Attempt | undefined;
  for (let number = 0; ; number++) {
    const next = await attempt(number);
    if (next.warnings.length === 0 && Object.keys(next.diagnostics).length > 0) return next;
    if (!best || (!(best.rank <= next.rank) && !Number.isNaN(next.rank))) best = next;
    if (number === restarts) return best;
  }
}

async function fromParticles(job: Job): Promise<Attempt> {
  const { dimension, dtype, key, iterations, optimizer = annealedAdam(iterations, rates.polish) } = job;
  const logDensity = job.logDensity as LogDensity;
  let iteration = 0;
  const pause = () => job.report({ stage: "explore", iteration: ++iteration });
  const { mixture, particles, warnings } = await explore(
    logDensity,
    dimension,
    dtype,
    random.fold(key, 1),
    pause,
  );
  const frame = await computed(momentsOf(particles));
  const objective = objectiveOf(job, await computed({ frame, bandwidth: localBandwidth(mixture, frame) }));
  const judge = (map: Pushforward) => assess(map, random.fold(key, 2), logDensity, particles);

  async function polish(
    trainable: Trainable,
    number: number,
    advice: string,
    failure?: string,
  ): Promise<Attempt> {
    const trained = await run(job, "train", objective, trainable, iterations, optimizer, number);
    const [first, second] = [trainable.start, trained.free].map(trainable.mapOf);
    const before = await judge(first);
    const after = iterations > 0 && !trained.failure ? await judge(second) : undefined;
    const polished = after !== undefined && isNoWorse(after, before);
    const diagnostics = { ...(polished ? after : before), polished };
    const warnings = [...diverged(failure, trained.failure), ...poorFit(diagnostics, advice)];
    return {
      map: polished ? second : first,
      history: trained.history,
      warnings,
      diagnostics,
      rank: diagnostics.distance as number,
    };
  }

  async function pretrainAndPolish(number: number): Promise<Attempt> {
    const trainable = inFrame(freshMap(job, number), frame);
    const adam = annealedAdam(PRETRAINING_ITERATIONS, rates.pretraining);
    const { free, failure } = await run(
      job,
      "pretrain",
      imitationLoss(particles, frame),
      trainable,
      PRETRAINING_ITERATIONS,
      adam,
      number,
    );
    return polish(
      { ...trainable, start: free },
      number,
      "Use a more flexible map, or leave the choice to the default.",
      failure,
    );
  }

  const best =
    job.family || job.reference !== "normal"
      ? await bestOf(job.restarts, pretrainAndPolish)
      : await polish(
          nearMixture(mixture),
          0,
          "Write the model in coordinates that are nearer to normal, or try maps.coupling().",
        );
  return { ...best, warnings: [...warnings, ...best.warnings] };
}

async function onObjectiveAlone(job: Job): Promise<Attempt> {
  const { iterations, optimizer = annealedAdam(iterations, rates.fromScratch) } = job;
  const best = await bestOf(job.restarts, async (number) => {
    const trainable = asItIs(job.earlier ?? freshMap(job, number));
    const { free, loss, history, failure } = await run(
      job,
      "train",
      objectiveOf(job),
      trainable,
      iterations,
      optimizer,
      number,
    );
    const map = trainable.mapOf(free);
    const diagnostics = await assess(map, random.fold(job.key, 2), job.logDensity);
    const warnings = [
      ...diverged(failure),
      ...poorFit(diagnostics, 'Use start: "particles", or more iterations.'),
    ];
    return { map, history, warnings, diagnostics, rank: loss };
  });
  const message =
    'The objective barely sees missing modes or tails, and there were no particles to check the spread against. Compare with another sampler, or give a log density and use start: "particles".';
  return { ...best, warnings: [...best.warnings, { code: "spread-unchecked", message }] };
}

/** The tensors with their values, and without the graph behind them. */
async function computed<Tree>(root: Tree): Promise<Tree> {
  const { leaves, rebuild } = tree.flatten(root);
  const values: Tensor[] = [];
  for (const leaf of leaves) values.push(tensor(await leaf.data(), { shape: leaf.shape, dtype: leaf.dtype }));
  return rebuild(values) as Tree;
}

/**
 * Learns a map from noise to the target, which then gives any number of independent draws. By default it tempers
 * particles to the target, fits a map to them, and trains that on the kernel Stein discrepancy (Fisher et al.,
 * "Measure Transport with Kernel Stein Discrepancy") as far as this does no harm. Read the map's `warnings`.
 */
export async function fitTransport(target: Target, options: TransportOptions = {}): Promise<TransportMap> {
  const settings = settingsFor(target, options);
  const { signal, onProgress } = options;
  const pause = pacer();
  const job: Job = {
    ...settings,
    target,
    async report(progress) {
      await onProgress?.(progress);
      await pause();
      if (signal?.aborted) throw abortError("fitTransport", signal, progress.map);
    },
  };
  // Tracing the objective once refuses what cannot work before any time is spent.
  objectiveOf(job)(job.earlier ?? freshMap(job, 0), job.key);
  if (signal?.aborted) throw abortError("fitTransport", signal, undefined);

  const { map, history, warnings, diagnostics } = await (job.usesParticles
    ? fromParticles
    : onObjectiveAlone)(job);
  if (job.objective === "kl" && !hasDensity(map)) {
    const message =
      "This map need not be one to one, and where it folds, reverse KL is wrong. Check its draws, or use KSD.";
    warnings.push({ code: "may-fold", message });
  }
  return mapWith({ ...map, params: await computed(map.params) }, { history, warnings, diagnostics });
}
