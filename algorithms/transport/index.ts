export type { MapFamily } from "./family.ts";
export { fitTransport } from "./fit.ts";
export * as maps from "./library.ts";
export { loadMap } from "./load.ts";
export { createMap, type TransportMap } from "./map.ts";
export * as triangular from "./triangular/library.ts";
