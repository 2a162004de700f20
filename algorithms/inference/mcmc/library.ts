// The members of the `mcmc` namespace.

export { mapped } from "../../transport/triangular/mapped.ts";
export { ess, rhat } from "./diagnostics.ts";
export { mala, randomWalk, ula } from "./diffusions.ts";
export { hmc } from "./hmc.ts";
export { kla } from "./kinetic.ts";
export { nuts } from "./nuts.ts";
