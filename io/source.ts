import { SteinflowError } from "../core/index.ts";

/** What a message about a file needs: the user's call, and the file's name. */
export interface Origin {
  operation: string;
  file: string;
}

export interface Source extends Origin {
  bytes: Uint8Array;
}

/** An error that starts with the file and, if given, the place in it. */
export function fileError({ operation, file }: Origin, message: string, place?: string): SteinflowError {
  return new SteinflowError("file", operation, `${file}${place ? `, ${place}` : ""}: ${message}`);
}

/** Text from a file, made fit for a message: quoted, short, and with control characters escaped. */
export function quote(text: string): string {
  const quoted = JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text);
  return quoted.replace(/\p{Cc}/gu, "\uFFFD");
}

export function quoteAll(names: readonly string[]): string {
  const rest = names.length > 100 ? ` and ${names.length - 100} more` : "";
  return names.slice(0, 100).map(quote).join(", ") + rest;
}

export const showBytes = (size: number): string =>
  size >= 2 ** 20 ? `${Number((size / 2 ** 20).toFixed(1))} MiB` : `${size} bytes`;
