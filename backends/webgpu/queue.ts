import { SteinflowError } from "../../core/errors.ts";

const ERROR_KINDS = ["validation", "out-of-memory", "internal"] as const;

/** Runs a device's jobs one at a time, and turns its errors, which arrive late, into rejections of their job. */
export class Queue {
  /** Why the device is gone, once it is. */
  loss: string | undefined;
  readonly #device: GPUDevice;
  readonly #cleanUp: () => void;
  #last: Promise<unknown> = Promise.resolve();

  /** `cleanUp` is called after a job has failed, and before the next starts. */
  constructor(device: GPUDevice, cleanUp: () => void) {
    this.#device = device;
    this.#cleanUp = cleanUp;
    device.lost.then(({ message, reason }) => {
      this.loss = message.trim().replace(/\.$/, "") || reason;
    });
  }

  /** Calls `job` after all earlier ones have ended. */
  add<Result>(job: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(job);
    this.#last = result.catch(() => {});
    return result;
  }

  /** The result of `work`, provided that the device has reported nothing against it. For use inside a job. */
  async checked<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.loss !== undefined) throw this.#failure();
    for (const kind of ERROR_KINDS) this.#device.pushErrorScope(kind);
    const [outcome] = await Promise.allSettled([work()]);
    const reports = await Promise.all(
      ERROR_KINDS.map(() => this.#device.popErrorScope().catch((error: Error) => error)),
    );
    const report = reports.find((error) => error);
    if (outcome.status === "fulfilled" && !report && this.loss === undefined) return outcome.value;
    this.#cleanUp();
    const thrown = outcome.status === "rejected" ? outcome.reason : undefined;
    throw thrown instanceof SteinflowError ? thrown : this.#failure(report ?? thrown);
  }

  #failure(cause?: { message: string }): SteinflowError {
    const message =
      this.loss === undefined
        ? `the device reported an error: ${cause?.message.trim()}\nCall setBackend("wasm") to go on without it.`
        : `the device was lost (${this.loss}), and with it every result that had not been read. Call setBackend("wasm") to go on, or setBackend("webgpu") for a new device.`;
    return new SteinflowError("backend", "webgpu", message, { cause });
  }
}
