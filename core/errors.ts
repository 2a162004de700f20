/** What went wrong, in a form that programs can test. The codes are stable. */
export type ErrorCode =
  "shape" | "dtype" | "argument" | "tracing" | "limit" | "backend" | "non-finite" | "file";

/** Every error of the library. Its message names the operation, what arrived and what to try. */
export class SteinflowError extends Error {
  override name = "SteinflowError";
  readonly code: ErrorCode;
  readonly operation: string;

  constructor(code: ErrorCode, operation: string, message: string, options?: ErrorOptions) {
    super(`${operation}: ${message}`, options);
    this.code = code;
    this.operation = operation;
  }
}

/** A short description of any value, for error messages: `float32[3, 2]`, `a function`, `-1`. */
export function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Promise) return "a Promise";
  if (Array.isArray(value)) {
    const isShort = value.length <= 8 && value.every((item) => typeof item === "number");
    return isShort ? `[${value.join(", ")}]` : `an array of ${value.length} items`;
  }
  if (ArrayBuffer.isView(value)) return `a ${value.constructor.name}`;
  if ("dtype" in value && "shape" in value && Array.isArray(value.shape)) {
    return `${value.dtype}[${value.shape.join(", ")}]`;
  }
  return `an object with keys {${Object.keys(value).slice(0, 8).join(", ")}}`;
}

/** Returns `value` if it is a whole number of at least `minimum`, and throws a clear error otherwise. */
export function requireCount(operation: string, name: string, value: unknown, minimum = 0): number {
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= minimum) return value;
  const message = `${name} must be a whole number of at least ${minimum}, but got ${describe(value)}.`;
  throw new SteinflowError("argument", operation, message);
}

export function requireFunction(operation: string, value: unknown): void {
  if (typeof value === "function") return;
  const message = `expected a function, but got ${describe(value)}. Pass the function itself, not its result.`;
  throw new SteinflowError("argument", operation, message);
}
