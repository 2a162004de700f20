// Runs the text of the editors, and traces an error back to its line.
import * as steinflow from "../../index.ts";
import type { EditorName, Failure } from "../messages.ts";

/** `new Function` puts this many lines before the body. */
const HEADER_LINES = 2;

/** Runs code as the body of a function that sees every export of the library, and `extras`. */
export function evaluate(editor: EditorName, code: string, extras: object = {}): unknown {
  const scope = { ...steinflow, ...extras };
  // Inside a block, the code may declare names that the library has too.
  const body = `"use strict"; {${code}\n}\n//# sourceURL=typed-${editor}.js`;
  const value = new Function(...Object.keys(scope), body)(...Object.values(scope));
  if (value !== undefined) return value;
  const example = editor === "density" ? "(x) => x.square().sum().mul(-0.5)" : "svgd(target)";
  throw new Error(`The code returns nothing. End it with a line such as: return ${example};`);
}

/** The innermost typed line in the error's stack is to blame, and without one the `suspect`. */
export function failureOf(error: unknown, suspect: Failure["place"]): Failure {
  if (!(error instanceof Error)) return { message: `The code threw ${String(error)}.`, place: suspect };
  const kind = error instanceof steinflow.SteinflowError || error.name === "Error" ? "" : `${error.name}: `;
  // Nobody here can reach the error's fields.
  const message = kind + error.message.replace(/ The error's result holds.*/, "");
  const frame = /typed-(density|dynamics)\.js:(\d+)/.exec(error.stack ?? "");
  if (!frame) return { message, place: suspect };
  return { message, place: frame[1] as EditorName, line: Number(frame[2]) - HEADER_LINES };
}
