export { type LogDensity, scoresAt, type Target } from "./target.ts";
