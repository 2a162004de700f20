/** The places of the control words that the threads share. Those that are contended get a cache line each. */
export const Word = {
  unclaimed: 0,
  unfinished: 16,
  signal: 32,
  sleepers: 33,
  threads: 34,
  failed: 35,
  program: 48,
  codeAddress: 49,
  codeLength: 50,
  kernel: 51,
  rounds: 52,
  roundsPerTask: 53,
} as const;

export type KernelFunction = (start: number, end: number, panel: number) => void;

export interface WorkerSetup {
  memory: WebAssembly.Memory;
  controlStart: number;
  word: typeof Word;
  thread: number;
  panel: number;
}

/**
 * The life of a worker. It runs from its own source text, so it may use nothing from outside. It gets its code
 * through the shared memory as well, since a thread that waits on an atomic receives no messages.
 */
export function serve({ memory, controlStart, word, thread, panel }: WorkerSetup): void {
  const control = new Int32Array(memory.buffer, controlStart, 64);
  const programs = new Map<number, WebAssembly.Exports>();
  let idleSince = 0;
  for (;;) {
    const signal = Atomics.load(control, word.signal);
    const isWanted = thread < Atomics.load(control, word.threads);
    const task =
      isWanted && Atomics.load(control, word.unclaimed) > 0 ? Atomics.sub(control, word.unclaimed, 1) : 0;
    if (task <= 0) {
      // The next kernel usually follows sooner than a sleeping thread could wake.
      if (isWanted && performance.now() - idleSince < 0.2) continue;
      Atomics.add(control, word.sleepers, 1);
      Atomics.wait(control, word.signal, signal);
      Atomics.sub(control, word.sleepers, 1);
      continue;
    }
    // The job's description cannot change while a task of it is unfinished.
    try {
      let kernels = programs.get(control[word.program]);
      if (!kernels) {
        if (control[word.codeLength] + (control[word.codeAddress] >>> 0) > memory.buffer.byteLength)
          memory.grow(0);
        const code = new Uint8Array(memory.buffer, control[word.codeAddress] >>> 0, control[word.codeLength]);
        const routines = new Proxy({}, { get: () => Math.abs });
        const imports = { env: { memory, spread: Math.abs }, Math: Math as never, routines };
        kernels = new WebAssembly.Instance(new WebAssembly.Module(code.slice()), imports).exports;
        if (programs.size >= 64) programs.clear();
        programs.set(control[word.program], kernels);
      }
      const start = (task - 1) * control[word.roundsPerTask];
      const end = Math.min(start + control[word.roundsPerTask], control[word.rounds]);
      (kernels[control[word.kernel]] as KernelFunction)(start, end, panel);
    } catch {
      Atomics.store(control, word.failed, 1);
    }
    if (Atomics.sub(control, word.unfinished, 1) === 1) Atomics.notify(control, word.unfinished);
    idleSince = performance.now();
  }
}
