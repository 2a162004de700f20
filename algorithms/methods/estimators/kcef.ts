import { vmap } from "../../../autodiff/index.ts";
import {
  concat,
  describe,
  onesLike,
  random,
  stack,
  type Tensor,
  where,
  zerosLike,
} from "../../../core/index.ts";
import { requireSolvable, scalarKernel } from "../../probability/kernels/gram.ts";
import { type Kernel, kernelOption } from "../../probability/kernels/kernel.ts";
import { medianHeuristic, rbf } from "../../probability/kernels/radial.ts";
import { columnScaling, type Scaling, varyingScaling } from "../../toolkit/data/scaling.ts";
import { adam } from "../../toolkit/optim/first-order.ts";
import { cosineDecay } from "../../toolkit/optim/schedules.ts";
import { skipNonFinite } from "../../toolkit/optim/wrappers.ts";
import { type Setting, settingLike, type Warning } from "../../toolkit/options/arguments.ts";
import { checkedBy, count, readOptions, refuse, setting } from "../../toolkit/options/declare.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { firstNonFiniteRow } from "../../toolkit/running/stops.ts";
import { train } from "../../toolkit/train/train.ts";
import { type ConditionalDensity, conditionalDensity, type Frames, inward } from "./conditional-density.ts";
import { type ConditionalFamily, matchingLosses, solve } from "./conditional-family.ts";
import {
  fitJob,
  requireDistinct,
  requireSamples,
  type ScoreFitOptions,
  type ScoreFitProgress,
  type ScoreJob,
  shuffledGroups,
} from "./estimator.ts";
import { tooNarrow } from "./kernel-estimator.ts";
import { foldsOf, select } from "./selection.ts";

/** The options of `estimators.kcef`. */
export interface KcefOptions {
  /** On the outputs. Default: rbf on standardised columns, with bandwidths that are chosen on held-out samples. */
  kernel?: Kernel;
  /** On the inputs, with the same default. */
  inputKernel?: Kernel;
  /** λ. Default: chosen on held-out samples. */
  regularization?: Setting;
  /** The normal q₀ that the estimate falls back to. Default: each output's mean, and twice its standard deviation. */
  base?: { mean?: Setting; sd?: Setting };
  /** After a search with one width for all columns, this many steps of Adam tune each column's, and λ. Default: 20. */
  iterations?: number;
}

export const kcefOptions = () => ({
  kernel: kernelOption().optional(),
  inputKernel: kernelOption().optional(),
  regularization: setting("positive").optional(),
  base: checkedBy((operation, base: NonNullable<KcefOptions["base"]>) =>
    readOptions(operation, base, { mean: setting().optional(), sd: setting("positive").optional() }),
  ).or({}),
  iterations: count().or(20),
});

const WIDTHS = [16, 4, 1, 1 / 4, 1 / 16, 1 / 64, 1 / 256];
const LAMBDAS = Array.from({ length: 15 }, (_, k) => 10 ** (1 - k / 2));
/** Tuning solves a system for each candidate and fold, so it sees no more output values than this. */
const MOST_TUNED = 400;

/** The logarithms of the bandwidths of the inputs and outputs, and of λ. */
type Tuning = { input: Tensor; output: Tensor; lambda: Tensor };

async function framesOf(operation: string, xs: Tensor, ys: Tensor, options: KcefOptions): Promise<Frames> {
  const asGiven = ({ mean }: Scaling) => ({ mean: zerosLike(mean), sd: onesLike(mean) });
  const [ofInputs, ofOutputs] = [columnScaling(xs), await varyingScaling(operation, "the outputs", ys)];
  // A constant input tells nothing, and in an infinite unit it has no effect.
  const informative = { mean: ofInputs.mean, sd: where(ofInputs.isConstant, Infinity, ofInputs.sd) };
  const input = options.inputKernel ? asGiven(ofInputs) : await computed(informative);
  const output = options.kernel ? asGiven(ofOutputs) : ofOutputs;
  const { mean = ofOutputs.mean, sd = ofOutputs.sd.mul(2) } = options.base ?? {};
  const odd = [mean, sd].find((value) => !["", `${ys.shape[1]}`].includes(`${settingLike(value, ys).shape}`));
  if (odd !== undefined) {
    const message = `the base's mean and sd must be scalars or have one entry for each output, but got ${describe(odd)}.`;
    refuse(operation, message, "shape");
  }
  const base = {
    mean: inward(settingLike(mean, ys), output),
    sd: settingLike(sd, ys).div(output.sd),
  };
  return { input, output, base };
}

/** Score matching sees only slopes at the samples, so a fit can put its mass elsewhere. `gain` is over q₀, for each row. */
function misplaced(gain: number): Warning[] {
  if (gain > -0.1) return [];
  const message =
    "The fit gives its own samples a lower likelihood than the base density does, so most of its mass is in the wrong place. Give more regularization or a wider kernel, or try another seed.";
  return [{ code: "poor-fit", message }];
}

/** `kcef(options).fit`, as a part of any job. */
export async function fitKcef(
  job: ScoreJob,
  inputs: Tensor,
  outputs: Tensor,
  options: KcefOptions & { iterations: number },
  seed: number,
): Promise<ConditionalDensity> {
  const { operation } = job;
  const xs = (await requireSamples(operation, "the inputs", inputs)).astype("float64");
  const ys = (await requireSamples(operation, "the outputs", outputs, 2)).astype("float64");
  const [[n, p], [, d]] = [xs.shape, ys.shape];
  if (ys.shape[0] !== n) {
    const message = `the inputs ${describe(inputs)} and the outputs ${describe(outputs)} must have one row for each sample.`;
    refuse(operation, message, "shape");
  }
  requireSolvable(operation, n * d, "Pass fewer samples.");
  const { kernel, inputKernel, regularization, iterations } = options;
  const frames = await framesOf(operation, xs, ys, options);
  const rows = await computed(concat([inward(xs, frames.input), inward(ys, frames.output)], 1));
  const pairsOf = (some: Tensor) => ({ x: some.slice(0, p, 1), y: some.slice(p, p + d, 1) });
  const all = pairsOf(rows);
  const [forSplit, forNodes] = random.split(random.key(seed));

  const familyOf = ({ input, output, lambda }: Tuning): ConditionalFamily => ({
    inputKernel: scalarKernel(operation, inputKernel ?? rbf({ bandwidth: input.exp() }), all.x),
    outputKernel: scalarKernel(operation, kernel ?? rbf({ bandwidth: output.exp() }), all.y),
    base: (y) =>
      inward(y, frames.base)
        .square()
        .mul(-0.5)
        .sub(frames.base.sd.mul(Math.sqrt(2 * Math.PI)).log())
        .sum(),
    lambda: regularization === undefined ? lambda.exp() : settingLike(regularization, ys),
  });
  const losses = (tuning: Tuning, fitted: Tensor, held: Tensor) =>
    matchingLosses(familyOf(tuning), solve(familyOf(tuning), pairsOf(fitted)), pairsOf(held));
  const medians = await computed(stack([medianHeuristic(all.x), medianHeuristic(all.y)]));
  const tuningAt = (width: Setting, lambda: Setting): Tuning => ({
    input: medians.get(0).mul(width).log().broadcastTo([p]),
    output: medians.get(1).mul(width).log().broadcastTo([d]),
    lambda: settingLike(lambda, ys).log(),
  });

  let tuning = tuningAt(1, 1);
  if (!kernel || !inputKernel || regularization === undefined) {
    const distinct = (await shuffledGroups(rows, forSplit)).map(([row]) => row);
    requireDistinct(operation, distinct.length, "give both kernels and the regularization");
    const tuned = await computed(rows.take(distinct.slice(0, Math.max(Math.floor(MOST_TUNED / d), 10))));
    const search = {
      widths: kernel && inputKernel ? [1] : WIDTHS,
      settings: regularization === undefined ? LAMBDAS : [1],
      sharesWork: false,
      losses: (fitted: Tensor, held: Tensor, width: Tensor, lambda: Tensor) =>
        losses(tuningAt(width, lambda), fitted, held),
    };
    const searched = search.widths.length * search.settings.length;
    const { width, setting } = await select(job, search, tuned, iterations);
    tuning = tuningAt(width, setting);
    if (iterations > 0) {
      const folds = await foldsOf(tuned);
      const [fitted, held] = [0, 1].map((part) => stack(folds.map((fold) => fold[part])));
      // As in the search, a standard error is added, since an overfitted score is often low by luck.
      const pessimistic = (at: Tuning) => {
        const each: Tensor = vmap((some: Tensor, others: Tensor) => losses(at, some, others))(fitted, held);
        return each.mean().add(each.variance().div(each.size).sqrt());
      };
      const optimizer = skipNonFinite(adam(cosineDecay(0.3, { iterations })));
      const watching = job.controls(({ iteration, loss }: ScoreFitProgress) => ({
        iteration: searched + iteration,
        iterations: searched + iterations,
        loss,
      }));
      ({ params: tuning } = await train(pessimistic, tuning, { ...watching, iterations, optimizer }));
    }
  }

  const family = familyOf(tuning);
  const { sources, a } = solve(family, all);
  if ((await firstNonFiniteRow(sources.c)) !== undefined) {
    const message =
      "the fit is not finite. Use more regularization, and check that the kernels are smooth and positive definite.";
    refuse(operation, message, "non-finite");
  }
  const bandwidth = await tuning.output.exp().array<number[]>();
  const density = await conditionalDensity(operation, family, { sources, a }, frames, forNodes);
  const some = random.permutation(forSplit, n).slice(0, Math.min(n, MOST_TUNED));
  const ofBase = vmap(family.base)(all.y.take(some)).sub(frames.output.sd.log().sum());
  const gain = await density.logLikelihood(xs.take(some), ys.take(some)).sub(ofBase).mean().item();
  return {
    ...density,
    settings: {
      regularization: await family.lambda.item(),
      ...(!inputKernel && { inputBandwidth: await tuning.input.exp().array<number[]>() }),
      ...(!kernel && { bandwidth }),
    },
    warnings: [...(!kernel && Math.min(...bandwidth) < 0.01 ? [tooNarrow()] : []), ...misplaced(gain)],
  };
}

/**
 * Learns p(y | x) ∝ q₀(y) exp T(x, y) from inputs [n, p] and outputs [n, d] by score matching, with T in the RKHS of a
 * product kernel (Arbel, "Methods for Optimization and Regularization of Generative Models", chapter 3). It solves
 * a system of n·d equations in float64.
 */
export function kcef(options: KcefOptions = {}): {
  fit(inputs: Tensor, outputs: Tensor, options?: ScoreFitOptions): Promise<ConditionalDensity>;
} {
  const settings = readOptions("estimators.kcef", options, kcefOptions());
  return {
    fit: (inputs, outputs, controls) =>
      fitJob("estimators.kcef", controls, (job, seed) => fitKcef(job, inputs, outputs, settings, seed)),
  };
}
