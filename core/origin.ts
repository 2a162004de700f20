/** Where an operation comes from. Derivatives and batches of an operation inherit its origin. */
export interface Origin {
  readonly operation: string;
  /** The user's "file:line:column", if the stack shows one. */
  readonly line: string | undefined;
}

/** Reading the stack is slow, so origins are recorded only while `debugNaN` supplies `usersLine`. */
export const origins: { usersLine?: () => string | undefined; inherited?: Origin } = {};

export const currentOrigin = (operation: string): Origin | undefined =>
  origins.usersLine && (origins.inherited ?? { operation, line: origins.usersLine() });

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
