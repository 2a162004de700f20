// The members of the `bnn` namespace.
export { fitRegressor, regression } from "./regression.ts";
export { loadRegressor } from "./regressor.ts";
export { deepEnsemble, sgld, wSvgd } from "./weight-space.ts";
