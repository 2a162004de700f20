// The members of the `dynamics` namespace.
export { ksdDescent } from "./ksd-descent.ts";
export { annealedSvgd, nonlinearSvgd } from "./weighted.ts";
