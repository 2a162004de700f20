import { referenceBackend } from "../../dist/backends/reference/interpreter.js";
import { installBackend } from "../../dist/core/backend.js";
import { evaluate } from "../../dist/core/evaluate.js";

/** The tensors that `build` returns, computed together by the installed back end. */
export function computed(build) {
  const results = build();
  evaluate(results);
  return results;
}

/** The same by the reference interpreter. Nothing is awaited, so other tests never see the swap. */
export function computedByReference(build) {
  const previous = installBackend(referenceBackend);
  try {
    return computed(build);
  } finally {
    installBackend(previous);
  }
}
