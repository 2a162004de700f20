// The members of the `dynamics` namespace.

export { annealedLangevin } from "../scores/annealed-langevin.ts";
export { steinMixture } from "../variational/dynamics.ts";
export { adversarialSvgd } from "./adversarial.ts";
export { divergenceFlow } from "./divergence-flow.ts";
export { ensembleKalman } from "./ensemble-kalman.ts";
export { fisherRao } from "./fisher-rao.ts";
export { ksdDescent } from "./ksd-descent.ts";
export { inducedSvgd, subsetSvgd } from "./linear-time.ts";
export { augmentedSvgd, messagePassingSvgd } from "./message-passing.ts";
export { mmdFlow } from "./mmd-flow.ts";
export { nadarayaWatson } from "./nadaraya-watson.ts";
export { probabilityFlow } from "./probability-flow.ts";
export { randomBatchSvgd } from "./random-batch.ts";
export { sgld, spos } from "./spos.ts";
export { annealedSvgd, nonlinearSvgd } from "./weighted.ts";
