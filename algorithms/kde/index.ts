export * as kde from "./library.ts";
