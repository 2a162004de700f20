// Reached this way, Node's modules stay invisible to bundlers.
export const node = (globalThis as { process?: Partial<NodeJS.Process> }).process;
