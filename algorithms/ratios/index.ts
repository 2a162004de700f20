export * as ratios from "./library.ts";
