import { mkdir } from "node:fs/promises";
import { Failure } from "./failures.ts";

/** Makes the folder of --out. Call it before the run, so that a bad one costs no time. */
export async function makeFolder(out: string): Promise<void> {
  await mkdir(out, { recursive: true }).catch((error: Error) => {
    throw new Failure("file", `cannot use ${out} as a folder (${error.message}). Choose another --out.`);
  });
}
