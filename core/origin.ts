/** Where an operation comes from. Derivatives and batches of an operation inherit its origin. */
export interface Origin {
  readonly operation: string;
  /** The user's "file:line:column", if the stack shows one. */
  readonly line: string | undefined;
}

/** Reading the stack is slow, so origins are recorded only while `debugNaN` is on. */
export const origins = { isRecording: false, inherited: undefined as Origin | undefined };

const FRAME = /((?:\w+:\/\/|\/|[A-Za-z]:\\)[^()]*:\d+:\d+)\)?$/;

/** The innermost frame outside the library's folder, which is the one above this file's. */
function usersLine(): string | undefined {
  const engine = Error as { stackTraceLimit?: number };
  const limit = engine.stackTraceLimit;
  engine.stackTraceLimit = 400;
  const { stack = "" } = new Error();
  engine.stackTraceLimit = limit;
  const frames = stack
    .split("\n")
    .flatMap((line) => (line.includes("node:") ? [] : (FRAME.exec(line)?.[1] ?? [])));
  const library = frames[0]?.replace(/[^/\\]*[/\\][^/\\]*$/, "");
  return frames.find((frame) => !frame.startsWith(library));
}

export const currentOrigin = (operation: string): Origin | undefined =>
  origins.isRecording ? (origins.inherited ?? { operation, line: usersLine() }) : undefined;

/** Runs a rule, so that what it builds has the origin of the equation that it transforms. */
export function inheriting<T>(origin: Origin | undefined, rule: () => T): T {
  if (!origin) return rule();
  const outer = origins.inherited;
  origins.inherited = origin;
  try {
    return rule();
  } finally {
    origins.inherited = outer;
  }
}
