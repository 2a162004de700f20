// What a long command needs: a progress bar, and a clean stop on Ctrl-C.
import { SingleBar } from "cli-progress";

export interface Progress {
  signal: AbortSignal;
  show(stage: string, done: number, total: number): void;
}

/** Runs `work` with a bar on standard error, if that is a terminal. The first Ctrl-C aborts the signal; a second ends the process. */
export async function withProgress<Result>(work: (progress: Progress) => Promise<Result>): Promise<Result> {
  const controller = new AbortController();
  const stopSignals = ["SIGINT", "SIGTERM"] as const;
  const abort = (name: string) => controller.abort(name);
  for (const name of stopSignals) process.once(name, abort);

  // The terminal's modes are left alone, since a killed process could not restore them.
  const settings = {
    format: "{stage} [{bar}] {value}/{total}",
    barsize: 30,
    clearOnComplete: true,
    linewrap: true,
  };
  const bar = process.stderr.isTTY ? new SingleBar(settings) : undefined;
  bar?.start(1, 0, { stage: "compiling" });
  try {
    return await work({
      signal: controller.signal,
      show(stage, done, total) {
        bar?.setTotal(total);
        bar?.update(done, { stage: stage.padEnd(9) });
      },
    });
  } finally {
    bar?.stop();
    for (const name of stopSignals) process.off(name, abort);
  }
}
