export { squaredKsd } from "./ksd.ts";
export { squaredMmd } from "./mmd.ts";
