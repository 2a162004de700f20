// What algorithms/ builds on: all that users get, and two helpers that word its errors as core does.
export { describe, requireCount } from "./errors.ts";
export * from "./public.ts";
