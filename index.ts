import { referenceBackend } from "./backends/reference/interpreter.ts";
import { installBackend } from "./core/backend.ts";

export * from "./algorithms/index.ts";
export * from "./autodiff/index.ts";
export * from "./core/index.ts";

installBackend(referenceBackend);
