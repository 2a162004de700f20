import { jit } from "../../../autodiff/index.ts";
import { concat, describe, random, type Tensor, type Tensors } from "../../../core/index.ts";
import { type DynamicsState, logWeightsOf } from "../../methods/dynamics/dynamics.ts";
import { run } from "../../methods/dynamics/run.ts";
import { tooFewParticles } from "../../methods/dynamics/svgd.ts";
import type { TransportMap } from "../../methods/maps/map.ts";
import { logDensityOf, type Target } from "../../probability/targets/target.ts";
import { skipNonFinite } from "../../toolkit/optim/wrappers.ts";
import { requireParams, type Warning } from "../../toolkit/options/arguments.ts";
import { refuse } from "../../toolkit/options/declare.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { type Job, type Pulse, runJob } from "../../toolkit/running/job.ts";
import { NonFiniteError } from "../../toolkit/running/stops.ts";
import { type TrainProgress, train } from "../../toolkit/train/train.ts";
import { fitTransport } from "../fit-transport/fit.ts";
import { FULL_REFERENCE, References, verdictOn } from "./check.ts";
import { type Method, OPERATION } from "./method.ts";
import { kindOf, type MethodName } from "./methods.ts";
import {
  type Family,
  type LearnFromMapOptions,
  type LearnOptions,
  type LearnProgress,
  type Settings,
  settingsFor,
} from "./options.ts";
import { isTemperingFailure } from "./reference.ts";
import { createSampler, type Learned, type Sampler } from "./sampler.ts";
import { logKsd } from "./sampler-loss.ts";
import { endOf, lossOf, objectiveOf, scoresOf } from "./training.ts";

/** The check pools fresh clouds until it has this many particles, or this many clouds. */
const [POOLED_PARTICLES, POOLED_CLOUDS] = [2560, 160];

/** One call of `learnSampler`. */
type Call<Params> = Settings<Params> & { job: Job<LearnProgress<Tensors<Params>>>; references: References };

/** A sampler, and by how many times its worst error exceeds what is allowed, if there was a reference. */
type Attempt<Params> = { learned: Learned<Params>; method: Method<Params>; excess?: number };

/**
 * Learns a sampler of a few steps by differentiating through them, and holds it to an independent reference if the
 * target has a log density. One compiled program serves every depth. Read the sampler's `warnings`.
 */
export async function learnSampler<Params = unknown>(
  target: Target | Family,
  options: LearnOptions<Params> | LearnFromMapOptions<Params>,
): Promise<Sampler<Tensors<Params>>> {
  const began = performance.now();
  const settings = settingsFor(target, options);
  const { heldOut, cloud, seed } = settings;
  const references = new References(
    seed,
    cloud === undefined ? undefined : { target: heldOut.target, cloud },
  );

  return runJob(OPERATION, settings, async (job: Call<Params>["job"]) => {
    const call = { ...settings, job, references };
    const attempts: Attempt<Tensors<Params>>[] = [];
    for (const name of settings.names) {
      const latest = await attempt(call, name, attempts.at(-1)?.learned.params).catch((error) => {
        // A later default that fails must not cost the sampler at hand, whose warnings say how it misses.
        if (attempts.length === 0 || !isTemperingFailure(error)) throw error;
      });
      if (!latest) break;
      attempts.push(latest);
      if (latest.excess === undefined || latest.excess <= 1) break;
    }
    const best = attempts.reduce((a, b) => ((a.excess as number) <= (b.excess as number) ? a : b));
    const scores = attempts.reduce((sum, { learned }) => sum + (learned.training?.scores ?? 0), 0);
    const training = { scores, seconds: (performance.now() - began) / 1000 };
    return samplerOf(call, { ...best.learned, training }, best.method);
  });
}

const samplerOf = <Params, Trained>(
  { references, heldOut }: Call<Params>,
  learned: Learned<Trained>,
  method: Method<Trained>,
) => createSampler(learned, method, references, heldOut.isFamily ? undefined : heldOut.target);

/** Starts, trains and checks one method. `earlier` are the parameters to report until it has its own. */
async function attempt<Params>(
  call: Call<Params>,
  name: MethodName | "custom",
  earlier = call.params as Tensors<Params>,
): Promise<Attempt<Tensors<Params>>> {
  type Trained = Tensors<Params>;
  type SoFar = { params: Trained; history: number[] };
  const { job, heldOut, steps, iterations, seed } = call;
  const tell = (stage: "start" | "check", { params, history }: SoFar) =>
    job.reach({ stage, iteration: history.length, iterations, loss: history.at(-1) ?? NaN, params });

  const kind = kindOf<Trained>(OPERATION, name, call.dynamics);
  if (call.map && !kind.needsMap)
    refuse(
      OPERATION,
      `the method "${name}" starts from particles, but initial is a map. Pass key => map.sample(key, n).`,
    );
  const map = kind.needsMap
    ? await mapFor(call, name, () => tell("start", { params: earlier, history: [] }))
    : undefined;
  const method = kind.make(steps, map as TransportMap);

  const learnedOf = ({ params, history }: SoFar, warnings: Warning[] = []): Learned<Trained> => ({
    ...{ method: name, steps, params, history, warnings },
    ...(map && { map }),
  });
  const pulseAt = (stage: "start" | "check", soFar: SoFar) => () => {
    job.keep(() => samplerOf(call, learnedOf(soFar), method));
    return tell(stage, soFar);
  };
  const shape = [FULL_REFERENCE, heldOut.particles.shape[1]];
  const referenceWith = (pulse: Pulse) => call.references.of(OPERATION, heldOut.target, shape, pulse, map);
  /** Unlike training, a run can name the step and the particle at fault. */
  async function tryOut(params: Trained, steps: number, pulse: Pulse) {
    const dynamics = method.dynamics(params, heldOut.target);
    await pulse();
    await run(dynamics, heldOut.particles, { steps, seed, onProgress: pulse });
  }

  const start = await startOf(call, name, method, (params) => pulseAt("start", { params, history: [] })());
  const starting = pulseAt("start", { params: start, history: [] });
  await tryOut(start, 1, starting);
  async function referenceDraws() {
    const found = await referenceWith(starting);
    return typeof found === "object" && found.doubts.length === 0 ? found.points : undefined;
  }
  const isGiven = call.params !== undefined;
  const recipe = await method.recipe({ start, isGiven, iterations, problem: heldOut, referenceDraws });

  const { loss, growth = recipe.growth } = call;
  const objective = objectiveOf(method, call.draw, { loss: loss ? () => loss : recipe.loss, growth }, call);
  const guarded = call.hasOwnLoss ? undefined : recipe.guard?.(recipe.optimizer);
  const optimizer = skipNonFinite(call.optimizer ?? guarded ?? recipe.optimizer);
  const watchers = job.controls((progress: TrainProgress<Trained>) => ({ stage: "train", ...progress }));
  const trained = await job.within(
    train(objective, start, { optimizer, iterations, seed, ...watchers }),
    (soFar) => samplerOf(call, learnedOf(soFar), method),
  );
  const skipped = skippedIterations(trained.history);

  const checking = pulseAt("check", trained);
  await tryOut(trained.params, steps, checking).catch((error) => {
    if (!(error instanceof NonFiniteError)) throw error;
    const message = `after training, fresh particles meet NaN or ∞ at step ${error.step} of ${steps}. Start from params whose steps are stable, or bound the length of a move.`;
    const result = { ...samplerOf(call, learnedOf(trained, skipped), method), state: error.state };
    throw new NonFiniteError(OPERATION, message, result, error.step, error.particle);
  });
  const reference = await referenceWith(checking);
  const cloud = await pooled(call, method, trained.params, typeof reference === "object", checking);
  const { warnings, excess } = await verdictOn({
    cloud,
    target: heldOut.target,
    reference,
    frame: method.frame?.(start),
  });
  // Independent, weighted particles cover the target in any number.
  const few = logWeightsOf(cloud) ? [] : tooFewParticles(heldOut.particles);
  const training = { scores: await scoresOf(objective, start, iterations) };
  return { learned: { ...learnedOf(trained, [...few, ...skipped, ...warnings]), training }, method, excess };
}

async function mapFor<Params>(
  { map, heldOut, seed }: Call<Params>,
  name: string,
  pulse: Pulse,
): Promise<TransportMap> {
  if (heldOut.isFamily)
    refuse(
      OPERATION,
      `the method "${name}" starts from a map of one target, so it cannot serve a family. Use the default.`,
    );
  logDensityOf(OPERATION, heldOut.target);
  return (
    map ?? fitTransport(heldOut.target, { dimension: heldOut.particles.shape[1], seed, onProgress: pulse })
  );
}

/** The user's parameters or the method's own, once they are known to have its form. */
async function startOf<Params, Trained>(
  { params, heldOut, loss = logKsd }: Call<Params>,
  name: string,
  method: Method<Trained>,
  pulse: (params: Trained) => Promise<void>,
): Promise<Trained> {
  const heldOutLoss = jit((at: unknown) => lossOf(loss, heldOut, endOf(heldOut, method, at as Trained)));
  const found = params ?? (await method.start(heldOut, { lossOf: (at) => heldOutLoss(at).item(), pulse }));
  const start = requireParams(OPERATION, found) as Trained;
  const form = method.objection(start, heldOut.steps);
  if (!form) return start;
  const message = `the params of the method "${name}" must be ${form}, but got ${describe(found)}. Leave them out, or pass a dynamics that uses them.`;
  return refuse(OPERATION, message);
}

/** Fresh clouds on the held-out target, as one. A single cloud is enough for a check by scores. */
async function pooled<Params, Trained>(
  { heldOut, draw }: Call<Params>,
  method: Method<Trained>,
  params: Trained,
  needsMany: boolean,
  pulse: Pulse,
): Promise<DynamicsState> {
  const cloudOf = jit((key: Tensor): DynamicsState => {
    const end = endOf({ ...draw(key), target: heldOut.target }, method, params);
    const logWeights = logWeightsOf(end);
    return { particles: end.particles, ...(logWeights && { logWeights }) };
  });
  const count = needsMany
    ? Math.min(Math.ceil(POOLED_PARTICLES / heldOut.particles.shape[0]), POOLED_CLOUDS)
    : 1;
  const clouds: DynamicsState[] = [];
  for (const key of await computed(random.split(heldOut.forSteps, count))) {
    await pulse();
    clouds.push(await computed(cloudOf(key)));
  }
  const joined = (name: "particles" | "logWeights") => concat(clouds.map((cloud) => cloud[name] as Tensor));
  return computed({
    particles: joined("particles"),
    ...(clouds[0].logWeights && { logWeights: joined("logWeights") }),
  });
}

function skippedIterations(history: readonly number[]): Warning[] {
  const count = history.filter((loss) => !Number.isFinite(loss)).length;
  if (count === 0) return [];
  const message = `the loss was NaN or ∞ in ${count} of ${history.length} iterations, so the sampler may fail on some particles too. Start from smaller steps, and check the log density far from its mode.`;
  return [{ code: "non-finite-loss", message }];
}
