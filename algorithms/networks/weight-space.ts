// D'Angelo, Fortuin & Wenzel, "On Stein Variational Neural Network Ensembles": the methods that see only weights.
import { requireOptions } from "../arguments.ts";
import { fitKernel, type Kernel, requireKernel } from "../kernels/kernel.ts";
import { rbf } from "../kernels/radial.ts";
import { steinField } from "../kernels/stein.ts";
import { scoresFor } from "../targets/target.ts";
import {
  ensembleMethod,
  gramOf,
  type MethodOptions,
  methodOptions,
  type NetworkMethod,
  type NoiseOptions,
  noiseOptions,
} from "./method.ts";

const independent = (operation: string, options: MethodOptions & NoiseOptions): NetworkMethod =>
  ensembleMethod(operation, options, (posterior) => (weights, key, scoreWeight) => ({
    direction: scoresFor(operation, weights, posterior, key).mul(scoreWeight),
    gram: null,
  }));

/** Each network climbs the posterior on its own: φᵢ = ∇log p(wᵢ) (eq. 6). */
export function deepEnsemble(options: MethodOptions = {}): NetworkMethod {
  requireOptions("bnn.deepEnsemble", options, methodOptions);
  return independent("bnn.deepEnsemble", options);
}

/** A stochastic deep ensemble, which is one Langevin chain a network: pSGLD, or SGLD with `preconditioned: false`. */
export function sgld(
  options: Omit<MethodOptions, "optimizer"> & Pick<NoiseOptions, "preconditioned"> = {},
): NetworkMethod {
  requireOptions("bnn.sgld", options, ["stepSize", "temperature", "annealing", "preconditioned"]);
  return independent("bnn.sgld", { ...options, stochastic: true });
}

/** Plain SVGD on the weights (eq. 5), with `kernels.rbf()` by default. */
export function wSvgd(options: MethodOptions & NoiseOptions & { kernel?: Kernel } = {}): NetworkMethod {
  const operation = "bnn.wSvgd";
  requireOptions(operation, options, [...methodOptions, ...noiseOptions, "kernel"]);
  const kernel = requireKernel(operation, options.kernel ?? rbf());
  return ensembleMethod(operation, options, (posterior) => (weights, key, scoreWeight) => {
    const scores = scoresFor(operation, weights, posterior, key).mul(scoreWeight);
    const fitted = fitKernel(operation, kernel, weights, { target: posterior, key });
    return {
      direction: steinField(fitted, weights, weights, scores),
      gram: options.stochastic ? gramOf(operation, fitted, weights) : null,
    };
  });
}
