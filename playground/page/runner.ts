import type { Report, Request } from "../messages.ts";

/** After a wait for the worker, frames go on at their own pace and do not rush to catch up. */
const MAX_LAG_MILLISECONDS = 100;

const stillness = matchMedia("(prefers-reduced-motion: reduce)");

/** Gives requests to a worker, and plays its reports back at a pace that the eye can follow. */
export class Runner {
  private worker: Worker | undefined;
  private isWorking = false;
  private queue: Report[] = [];
  private due = 0;
  private animation = 0;
  private readonly show: (reports: Report[]) => void;

  constructor(show: (reports: Report[]) => void) {
    this.show = show;
  }

  start(request: Request): void {
    this.stop();
    this.worker ??= this.spawn();
    this.isWorking = true;
    this.worker.postMessage(request);
  }

  /** Typed code may never return, so a worker at work is ended, not asked. An idle one keeps its compiled programs. */
  stop(): void {
    if (this.isWorking) this.discardWorker();
    this.queue = [];
    this.due = 0;
  }

  private discardWorker(): void {
    this.worker?.terminate();
    this.worker = undefined;
    this.isWorking = false;
  }

  private spawn(): Worker {
    const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
    worker.onmessage = ({ data }: MessageEvent<Report>) => {
      if (worker === this.worker) this.receive(data);
    };
    worker.onerror = ({ message = "its script did not load" }) => {
      if (worker !== this.worker) return;
      this.discardWorker();
      this.receive({
        type: "failed",
        failure: { message: `The worker failed: ${message}.`, place: "backend" },
      });
    };
    return worker;
  }

  private receive(report: Report): void {
    if (report.type === "done" || report.type === "failed") this.isWorking = false;
    this.queue.push(report);
    this.animation ||= requestAnimationFrame((now) => this.play(now));
  }

  private play(now: number): void {
    this.due = Math.max(this.due, now - MAX_LAG_MILLISECONDS);
    let count = 0;
    while (count < this.queue.length && this.due <= now) {
      const report = this.queue[count++];
      if (report.type === "frame" && !stillness.matches) this.due += report.milliseconds;
    }
    const reports = this.queue.splice(0, count);
    this.animation = this.queue.length > 0 ? requestAnimationFrame((next) => this.play(next)) : 0;
    if (count > 0) this.show(reports);
  }
}
