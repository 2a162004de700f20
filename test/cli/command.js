import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

const path = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url));

export const model = path("examples/command-line/model.js");
export const table = path("examples/command-line/table.csv");

/**
 * The example's posterior in closed form, computed with NumPy: σ² ~ InvGamma(9, SSE/2), and given σ,
 * β ~ N(the least-squares line, σ² (XᵀX)⁻¹), where `root` is the Cholesky factor of (XᵀX)⁻¹.
 */
export const exact = {
  sumOfSquares: 55.862312,
  root: [
    [0.4645315, 0.0],
    [-0.0679802, 0.0373327],
  ],
  means: [3.215421, 1.389158, 1.839577],
  sds: [0.86799, 0.144917, 0.327644],
};

/** Starts the command. `ended` gives its exit code or signal, its output and, under --json, the parsed object. */
export function start(...args) {
  const child = spawn(process.execPath, [path("dist/bundled/cli.js"), ...args]);
  const ended = Promise.all([once(child, "exit"), text(child.stdout), text(child.stderr)]).then(
    ([[code, signal], stdout, stderr]) => {
      const json = args.includes("--json") && !signal ? JSON.parse(stdout) : undefined;
      return { code, signal, stdout, stderr, json };
    },
  );
  return { child, ended };
}

export const steinflow = (...args) => start(...args).ended;
