export type { FitTest } from "./fit-test.ts";
export { squaredKsd } from "./ksd.ts";
export { ksdTest } from "./ksd-test.ts";
export { squaredMmd } from "./mmd.ts";
export { squaredPsd } from "./psd.ts";
export { type PsdTest, psdTest } from "./psd-test.ts";
export { slicedWasserstein, wasserstein } from "./wasserstein.ts";
