import { jit, scan } from "../../autodiff/index.ts";
import { arange, describe, random, SteinflowError, type Tensor, tensor, tree } from "../../core/index.ts";
import { ScoresNeeded, withExternalScores } from "../targets/external.ts";
import { Recording } from "./recording.ts";

/** The most steps in one call of the compiled program. */
const MAX_CHUNK = 256;
/** The aim for the length of one call, which bounds the wait for progress and for an abort. */
const CHUNK_MILLISECONDS = 50;

/** What one step gives: the next state, whether it is usable (a bool scalar), and a tree to record. */
export interface Outcome<State> {
  state: State;
  isUsable: Tensor;
  record: unknown;
}

/** Step `number` (an int32 scalar, from 1) of a loop. */
export type LoopStep<State> = (state: State, key: Tensor, number: Tensor) => Outcome<State>;

/** Where a loop stands: `state` is finite and follows `done` steps. */
export interface Position<State> {
  state: State;
  done: number;
}

export interface DriveOptions<State> {
  /** The number of the last step. */
  until: number;
  seed: number;
  signal?: AbortSignal;
  /** What was recorded before the start. */
  recorded?: unknown;
  onChunk(position: Position<State>, recording: Recording): unknown;
}

export interface Ending<State> extends Position<State> {
  reason: "finished" | "aborted" | "non-finite";
  recording: Recording;
}

/** Takes some steps. The flags and records have a row for each, and may be padded. */
type Chunk<State> = (from: Position<State>, count: number) => Promise<Outcome<State> & { count: number }>;

const int32 = (value: number): Tensor => tensor(value, { dtype: "int32" });

/** One program serves all chunk sizes. Keys depend on the step's number alone, so chunking changes nothing. */
function chunksOf<State>(step: LoopStep<State>, key: Tensor): Chunk<State> {
  const numbered = (state: State, number: Tensor) => step(state, random.fold(key, number), number);
  const compiled = jit((start: State, first: Tensor, limit: Tensor): Outcome<State> => {
    const advance = (current: State, number: Tensor): [State, Omit<Outcome<State>, "state">] => {
      const { state, ...rest } = numbered(current, number);
      return [state, rest];
    };
    const [state, rows] = scan(advance, start, arange(MAX_CHUNK, { dtype: "int32" }).add(first), { limit });
    return { state, ...rows };
  });
  let isExternal = false;
  return async ({ state, done }, count) => {
    try {
      if (!isExternal) return { ...compiled(state, int32(done + 1), int32(count)), count };
    } catch (error) {
      if (!(error instanceof ScoresNeeded)) throw error;
      isExternal = true;
    }
    const outcome = await withExternalScores(() => numbered(state, int32(done + 1)));
    // Reading the state cuts off its history.
    for (const leaf of tree.leaves(outcome.state)) await leaf.data();
    return { ...outcome, record: tree.map((leaf) => leaf.expandDims(0), outcome.record), count: 1 };
  };
}

/** A function to await in a long loop. Now and then it waits for a macrotask, which lets timers, signals and painting through. */
export function pacer(): () => Promise<void> {
  let lastPause = performance.now();
  return async () => {
    if (performance.now() - lastPause < CHUNK_MILLISECONDS / 2) return;
    await new Promise((resolve) => setTimeout(resolve));
    lastPause = performance.now();
  };
}

/** The loop behind `run` and `train`. It ends at the last finite state, and says why. */
export async function drive<State>(
  step: LoopStep<State>,
  start: Position<State>,
  { until, seed, signal, recorded, onChunk }: DriveOptions<State>,
): Promise<Ending<State>> {
  const takeChunk = chunksOf(step, random.key(seed));
  const recording = await Recording.from(recorded);
  let position = start;
  let size = 1;
  const pause = pacer();
  while (position.done < until) {
    if (signal?.aborted) return { ...position, recording, reason: "aborted" };
    const began = performance.now();
    const {
      state,
      isUsable: flags,
      record,
      count,
    } = await takeChunk(position, Math.min(size, until - position.done));
    const failure = (await flags.data()).subarray(0, count).indexOf(0);
    await recording.append(record, failure < 0 ? count : failure);
    if (failure >= 0) {
      const lastFinite = failure === 0 ? position.state : (await takeChunk(position, failure)).state;
      return { state: lastFinite, done: position.done + failure, recording, reason: "non-finite" };
    }
    position = { state, done: position.done + count };
    const affordable = Math.floor((count * CHUNK_MILLISECONDS) / Math.max(performance.now() - began, 0.01));
    size = Math.max(1, Math.min(affordable, 4 * size, MAX_CHUNK));
    await onChunk(position, recording);
    await pause();
  }
  return { ...position, recording, reason: "finished" };
}

export interface Controls<Progress> {
  /** Default 0. */
  seed?: number;
  /** Aborting rejects with an error named `AbortError`, whose `result` holds the work so far. */
  signal?: AbortSignal;
  /** Called, and awaited, about twenty times a second and after the last step. */
  onProgress?(progress: Progress): unknown;
}

export function requireControls(operation: string, { signal, onProgress }: Controls<never>): void {
  if (signal !== undefined && typeof Object(signal).aborted !== "boolean") {
    const message = `signal must be an AbortSignal, but got ${describe(signal)}. Pass controller.signal.`;
    throw new SteinflowError("argument", operation, message);
  }
  if (onProgress !== undefined && typeof onProgress !== "function") {
    throw new SteinflowError(
      "argument",
      operation,
      `onProgress must be a function, but got ${describe(onProgress)}.`,
    );
  }
}
