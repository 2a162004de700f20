import { describe, SteinflowError } from "./errors.ts";
import { Tensor } from "./tensor.ts";

/** Refuses options that would otherwise be ignored, such as a misspelt name. */
export function requireOptions(operation: string, options: unknown, known: readonly string[]): void {
  const isObject =
    typeof options === "object" && options !== null && !(options instanceof Tensor || Array.isArray(options));
  const unknown = isObject ? Object.keys(options).find((name) => !known.includes(name)) : undefined;
  if (isObject && unknown === undefined) return;
  const problem = isObject
    ? `there is no option "${unknown}"`
    : `expected options, but got ${describe(options)}`;
  const message = `${problem}. Pass an object with any of: ${known.join(", ")}.`;
  throw new SteinflowError("argument", operation, message);
}
