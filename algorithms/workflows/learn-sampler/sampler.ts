import { jit } from "../../../autodiff/index.ts";
import { describe, requireCount, type Tensor } from "../../../core/index.ts";
import type { Dynamics, TrainingCost } from "../../methods/dynamics/dynamics.ts";
import { unroll } from "../../methods/dynamics/unroll.ts";
import type { MapFamily } from "../../methods/maps/family.ts";
import { loadMap } from "../../methods/maps/load.ts";
import type { TransportMap } from "../../methods/maps/map.ts";
import type { WeightedCloud } from "../../methods/smc/smc.ts";
import { requireTarget, type Target } from "../../probability/targets/target.ts";
import { requirePoints, type Warning } from "../../toolkit/options/arguments.ts";
import { readOptions, refuse, unchecked } from "../../toolkit/options/declare.ts";
import { runJob, watchers } from "../../toolkit/running/job.ts";
import { damaged, type Saved, serialize, unpack } from "../../toolkit/saving/format.ts";
import {
  FULL_REFERENCE,
  LEAST_REFERENCE,
  References,
  requireCloud,
  requireReference,
  verdictOn,
} from "./check.ts";
import type { Method } from "./method.ts";
import { type DynamicsOf, kindOf, type MethodName } from "./methods.ts";

/** All of a sampler that is data, and so all that is saved. */
export interface Learned<Params> {
  /** `"custom"` for a dynamics of the user's. */
  method: MethodName | "custom";
  steps: number;
  params: Params;
  /** The loss of each iteration, at the depth which that iteration had. */
  history: number[];
  warnings: Warning[];
  /** For `"mapped"` and `"annealed"`: the map as it was fitted. */
  map?: TransportMap;
  /** Missing from a sampler that was stopped early, or saved by 0.1.0. */
  training?: TrainingCost;
}

/** A learned sampler: a fixed number of steps, with trained settings. */
export interface Sampler<Params = unknown> extends Learned<Params> {
  /**
   * The particles after the learned steps; lazy and differentiable. A sampler for a family needs the target. The
   * `key` drives the noise and the minibatches of a dynamics that has them; by default it is `random.key(0)`.
   */
  apply(particles: Tensor, target?: Target, options?: { key?: Tensor }): Tensor;
  /** n independent, weighted draws; lazy and differentiable. Only the method `"annealed"` has them. */
  weighted(key: Tensor, n: number): WeightedCloud;
  /** The warnings for a cloud, which may be weighted or pooled from several. Unless it is given a `reference`, it runs `smc` once for each target. */
  check(
    particles: Tensor | WeightedCloud,
    target?: Target,
    options?: { reference?: Tensor | WeightedCloud | false; signal?: AbortSignal },
  ): Promise<Warning[]>;
  /** The learned dynamics, for `run` and `unroll`. The built-in ones cycle through their steps. */
  dynamics(target?: Target): Dynamics;
  /** Versioned JSON for `loadSampler`. It holds no code, so neither the target nor a custom dynamics. */
  save(): Promise<Saved>;
}

export function createSampler<Params>(
  learned: Learned<Params>,
  method: Method<Params>,
  references: References,
  ownTarget?: Target,
): Sampler<Params> {
  const { params, steps, map, training } = learned;
  function targetFor(operation: string, target = ownTarget): Target {
    if (target === undefined) {
      const message =
        "this sampler has no target of its own: it was learned for a family, or loaded without one. Pass the target too.";
      refuse(operation, message);
    }
    requireTarget(operation, target);
    return target;
  }
  const dynamicsFor = (operation: string, target?: Target) =>
    method.dynamics(params, targetFor(operation, target));
  const drawWeighted = jit((start: Tensor, key: Tensor) => {
    const { particles, logWeights } = unroll(dynamicsFor("sampler.weighted"), start, steps, {
      key,
      output: "state",
    });
    return { particles, logWeights } as WeightedCloud;
  });
  return {
    ...learned,
    apply(particles, target, options = {}) {
      const { key } = readOptions("sampler.apply", options, { key: unchecked().optional() });
      requirePoints("sampler.apply", "particles", particles);
      return unroll(dynamicsFor("sampler.apply", target), particles, steps, { key });
    },
    weighted(key, n) {
      const start = method.placeholders?.(params, requireCount("sampler.weighted", "n", n, 1));
      if (start) return drawWeighted(start, key);
      const message = `the method "${learned.method}" draws no weighted clouds. Learn one with method: "annealed", or read a dynamics' logWeights from run or unroll.`;
      return refuse("sampler.weighted", message);
    },
    async check(particles, given, options = {}) {
      const operation = "sampler.check";
      const { signal, ...chosen } = readOptions(operation, options, {
        reference: unchecked().optional(),
        signal: watchers.signal,
      });
      const [cloud, target] = [requireCloud(operation, "particles", particles), targetFor(operation, given)];
      const [n, d] = cloud.particles.shape;
      const size = n > LEAST_REFERENCE / 4 ? FULL_REFERENCE : LEAST_REFERENCE;
      const own = requireReference(operation, chosen.reference, cloud.particles);
      const source = own === undefined ? references : new References(0, { target, cloud: own });
      return runJob(operation, { signal }, async ({ pulse }) => {
        const isOwn = target === ownTarget;
        const reference = await source.of(operation, target, [size, d], pulse, isOwn ? map : undefined);
        const frame = isOwn ? method.frame?.(params) : undefined;
        return (await verdictOn({ cloud, target, reference, frame })).warnings;
      });
    },
    dynamics(target) {
      const dynamics = dynamicsFor("sampler.dynamics", target);
      return training ? withTraining(dynamics, training) : dynamics;
    },
    save: async () =>
      serialize("sampler", {
        ...learned,
        ...(map && { map: JSON.stringify(await map.save()) }),
        ...(training && { training: { scores: training.scores } }),
      }),
  };
}

/** Marks the dynamics itself, since a copy of a class instance would lose its methods. */
const withTraining = (dynamics: Dynamics, training: TrainingCost): Dynamics =>
  Object.isExtensible(dynamics) ? Object.assign(dynamics, { training }) : dynamics;

/**
 * Restores what `sampler.save()` gave, from the object or its JSON text. Code is not saved, so pass it again: the target,
 * your own dynamics, or the `families` of your own in its map.
 */
export function loadSampler<Params = unknown>(
  saved: Saved | string,
  options: { target?: Target; dynamics?: DynamicsOf<Params>; families?: readonly MapFamily[] } = {},
): Sampler<Params> {
  const { target, dynamics, families } = readOptions("loadSampler", options, {
    target: unchecked().optional(),
    dynamics: unchecked().optional(),
    families: unchecked().optional(),
  });
  if (target !== undefined) requireTarget("loadSampler", target);
  const contents = Object(unpack("loadSampler", "sampler", saved));
  const { method: name, steps, params, history, warnings, training } = contents;
  const reject = (problem: string) => damaged("loadSampler", "sampler", problem);
  if (!Number.isSafeInteger(steps) || steps < 1) reject(`its number of steps is ${describe(steps)}`);
  if (!Array.isArray(history) || !Array.isArray(warnings)) reject("it lacks its history or its warnings");
  const kind = kindOf("loadSampler", name, dynamics);
  if (kind.needsMap && typeof contents.map !== "string") reject("it lacks its map");
  const map = kind.needsMap ? loadMap(contents.map, { families }) : undefined;
  const method = kind.make(steps, map as TransportMap);
  const form = method.objection(params, steps);
  if (form || params === undefined)
    reject(`its params should be ${form ?? "tensors"}, but are ${describe(params)}`);
  const learned = {
    method: name,
    steps,
    params,
    history,
    warnings,
    ...(map && { map }),
    ...(training && { training }),
  };
  return createSampler(learned, method, new References(), target);
}
