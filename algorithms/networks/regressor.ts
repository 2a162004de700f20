import { findRoot } from "../../autodiff/index.ts";
import { type Tensor, tensor } from "../../core/index.ts";
import type { Warning } from "../arguments.ts";
import { normal } from "../distributions/real-line.ts";
import { type Saved, serialize, unpack } from "../saving/format.ts";
import { type Inputs, readMatrix, requireRows, type Scaling, standardized, type Targets } from "./data.ts";
import {
  type Ensemble,
  type LoadOptions,
  memberOutputs,
  readOutputs,
  refuseDamaged,
  requireLevel,
  requireSaved,
  requireSavedScaling,
  restoreEnsemble,
  savedPart,
} from "./ensemble.ts";

/** The distribution of a new observation at each row, in the units of y. Each tensor is float64 [rows]. */
export interface RegressionPrediction {
  mean: Tensor;
  /** With the noise. */
  sd: Tensor;
  /** Without the noise: how far the members disagree. */
  modelSd: Tensor;
  /** The ends of the central interval. */
  lower: Tensor;
  upper: Tensor;
}

export interface RegressionScores {
  rmse: number;
  /** The mean log predictive density, in the units of y. */
  logLikelihood: number;
  /** The share of y inside the intervals. */
  coverage: number;
}

/** An equal mixture of networks, each with normal noise. Intervals have the `level` 0.9 by default. */
export interface Regressor {
  predict(x: Inputs, options?: { level?: number }): Promise<RegressionPrediction>;
  evaluate(x: Inputs, y: Targets, options?: { level?: number }): Promise<RegressionScores>;
  /** Each member's prediction [members, rows] in the units of y; lazy and differentiable. */
  members(x: Inputs): Tensor;
  /** Versioned JSON for `bnn.loadRegressor`. */
  save(): Promise<Saved>;
  warnings: Warning[];
}

export interface RegressorParts {
  ensemble: Ensemble;
  targetScaling: Scaling;
  /** [members], in standardised units. */
  noiseSd: Tensor;
  warnings: Warning[];
}

/** The quantile of an equal mixture of normals lies among its components' quantiles. */
function mixtureQuantile(means: Tensor, sds: Tensor, probability: number): Tensor {
  const each = normal(means, sds).quantile(probability);
  const margin = sds.max();
  const excess = (y: Tensor) => normal(means, sds).logCdf(y).exp().mean(0).sub(probability);
  return findRoot(excess, each.min(0).sub(margin), each.max(0).add(margin));
}

/** The upper end comes from the mirrored mixture, since probabilities near 1 have few digits. */
const interval = (means: Tensor, sds: Tensor, level: number): Tensor[] => [
  mixtureQuantile(means, sds, (1 - level) / 2),
  mixtureQuantile(means.neg(), sds, (1 - level) / 2).neg(),
];

/** The mean log density of standardised targets [rows] under members' means [members, rows]. */
export const mixtureLogLikelihood = (means: Tensor, noiseSd: Tensor, targets: Tensor): Tensor =>
  normal(means, noiseSd.expandDims(1)).logProb(targets).logsumexp(0).mean().sub(Math.log(means.shape[0]));

export function createRegressor({ ensemble, targetScaling, noiseSd, warnings }: RegressorParts): Regressor {
  const sds = noiseSd.expandDims(1);
  const readMeans = async (operation: string, x: Inputs) =>
    (await readOutputs(operation, ensemble, x)).squeeze(-1);
  const readScaling = async () => [await targetScaling.mean.item(), await targetScaling.sd.item()];
  return {
    warnings,
    members(x) {
      const means = memberOutputs("regressor.members", ensemble, x).squeeze(-1);
      return means.mul(targetScaling.sd.astype(means.dtype)).add(targetScaling.mean.astype(means.dtype));
    },
    async predict(x, options = {}) {
      const level = requireLevel("regressor.predict", options);
      const means = await readMeans("regressor.predict", x);
      const [centre, scale] = await readScaling();
      const inUnits = async (z: Tensor, offset = 0) =>
        tensor(Float64Array.from(await z.data(), (value) => offset + scale * value));
      const [lower, upper] = interval(means, sds, level);
      return {
        mean: await inUnits(means.mean(0), centre),
        sd: await inUnits(means.variance(0).add(sds.square().mean()).sqrt()),
        modelSd: await inUnits(means.variance(0).sqrt()),
        lower: await inUnits(lower, centre),
        upper: await inUnits(upper, centre),
      };
    },
    async evaluate(x, y, options = {}) {
      const operation = "regressor.evaluate";
      const level = requireLevel(operation, options);
      const means = await readMeans(operation, x);
      const targets = standardized(await readMatrix(operation, "y", y, 1), targetScaling).squeeze(-1);
      requireRows(operation, means.transpose(), targets.size);
      const [, scale] = await readScaling();
      const [lower, upper] = interval(means, sds, level);
      return {
        rmse: scale * (await means.mean(0).sub(targets).square().mean().sqrt().item()),
        logLikelihood: (await mixtureLogLikelihood(means, noiseSd, targets).item()) - Math.log(scale),
        coverage: (await targets.ge(lower).and(targets.le(upper)).sum().item()) / targets.size,
      };
    },
    save: () => serialize("regressor", { ...savedPart(ensemble), targetScaling, noiseSd, warnings }),
  };
}

/** Restores what `regressor.save()` gave, from the object or its JSON text. */
export function loadRegressor(saved: Saved | string, options: LoadOptions = {}): Regressor {
  const operation = "bnn.loadRegressor";
  const contents = Object(unpack(operation, "regressor", saved));
  const ensemble = restoreEnsemble(operation, contents, 1, options);
  if (!Array.isArray(contents.warnings)) refuseDamaged(operation, "it lacks its warnings");
  return createRegressor({
    ensemble,
    targetScaling: requireSavedScaling(operation, contents.targetScaling, 1),
    noiseSd: requireSaved(operation, "the noise", contents.noiseSd, [ensemble.weights.shape[0]]),
    warnings: contents.warnings,
  });
}
