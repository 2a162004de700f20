// The members of the `kernels` namespace.
export { imq, medianBandwidth, rbf } from "./radial.ts";
