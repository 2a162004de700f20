export { type Family, type LearnOptions, learnSampler } from "./learn-sampler.ts";
export { loadSampler, type Sampler } from "./sampler.ts";
export { type TrainOptions, type TrainResult, train } from "./train.ts";
export { chebyshevSteps } from "./unfolding.ts";
