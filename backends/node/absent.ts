// What bundlers for browsers take in place of host.ts.
export const node = undefined;
