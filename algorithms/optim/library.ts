// The members of the `optim` namespace.
export { adagrad, adam, adamax, adamw, rmsprop, sgd } from "./first-order.ts";
export { lbfgs } from "./lbfgs.ts";
export { cosineDecay, exponentialDecay, warmup } from "./schedules.ts";
export { wassersteinNatural } from "./wasserstein-natural.ts";
export { averagedSgd, clip, skipNonFinite } from "./wrappers.ts";
