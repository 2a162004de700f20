// The members of the `estimators` namespace.
export { kef, landweber, nuMethod, nystrom, ssge, stein } from "./kernel-presets.ts";
export { scoreMatching } from "./score-matching.ts";
