// The public face of tree.ts, exported as the namespace `tree`.
export { flatten, leaves, map } from "./tree.ts";
