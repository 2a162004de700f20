export * as generative from "./library.ts";
