// What algorithms/ builds on: all that users get, and three helpers that word its errors as core does.
export { describe, requireCount } from "./errors.ts";
export { requireOptions } from "./options.ts";
export * from "./public.ts";
