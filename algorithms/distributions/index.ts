export type { Distribution } from "./distribution.ts";
export * as dist from "./library.ts";
