export { type CompareOptions, type Comparison, type Contender, compare } from "./compare.ts";
