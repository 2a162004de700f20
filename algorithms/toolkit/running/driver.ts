import { jit, scan } from "../../../autodiff/index.ts";
import { arange, random, requireCount, type Tensor, tensor, tree } from "../../../core/index.ts";
import { computed } from "./computed.ts";
import { ScoresNeeded, withExternalScores } from "./external-scores.ts";
import { runJob } from "./job.ts";
import { ChunkSizes } from "./pacing.ts";
import { Recording } from "./recording.ts";

/** The most steps in one call of the compiled program. */
const MAX_CHUNK = 256;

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

export interface DriveOptions<State, Result> {
  /** The number of the last step. */
  until: number;
  /** See `plannedStepsOf`. Default: `until`. */
  plannedSteps?: number;
  seed: number;
  signal?: AbortSignal;
  /** What was recorded before the start. */
  recorded?: unknown;
  /** A test of the state (a bool scalar) that is too costly for every step. Once it fails, it should keep failing. */
  isSound?(state: State): Tensor;
  onChunk(position: Position<State>, recording: Recording): unknown;
  /** Makes the result: at the end, or for the error if the loop is aborted or its device fails. */
  resultOf(position: Position<State>, recording: Recording): Result | Promise<Result>;
}

/** Takes some steps. The flags and records have a row for each, and may be padded. */
type Chunk<State> = (
  from: Position<State>,
  count: number,
) => Promise<Outcome<State> & { count: number; isSound: Tensor }>;

const int32 = (value: number): Tensor => tensor(value, { dtype: "int32" });

/**
 * The length by which a loop is priced for a GPU: that which it set out to have. It keeps this when it goes on after
 * `done` steps, so that it stays on its back end. Results of version 0.1 do not tell it, and were priced by a full chunk.
 */
export const plannedStepsOf = (operation: string, steps: number, done: number, earlier: unknown): number =>
  done === 0 ? steps : requireCount(operation, "the earlier result's planned length", earlier ?? MAX_CHUNK);

/** One program serves all chunk sizes. Keys depend on the step's number alone, so chunking changes nothing. */
function chunksOf<State>(
  step: LoopStep<State>,
  key: Tensor,
  plannedSteps: number,
  signal?: AbortSignal,
  isSound = (_: State) => tensor(true),
): Chunk<State> {
  const numbered = (state: State, number: Tensor) => step(state, random.fold(key, number), number);
  const compiled = jit((start: State, first: Tensor, limit: Tensor) => {
    const advance = (current: State, number: Tensor): [State, Omit<Outcome<State>, "state">] => {
      const { state, ...rest } = numbered(current, number);
      return [state, rest];
    };
    const numbers = arange(MAX_CHUNK, { dtype: "int32" }).add(first);
    const [state, rows] = scan(advance, start, numbers, { limit, plannedSteps });
    return { state, ...rows, isSound: isSound(state) };
  });
  let isExternal = false;
  return async ({ state, done }, count) => {
    try {
      if (!isExternal) return { ...compiled(state, int32(done + 1), int32(count)), count };
    } catch (error) {
      if (!(error instanceof ScoresNeeded)) throw error;
      isExternal = true;
    }
    const outcome = await withExternalScores(() => numbered(state, int32(done + 1)), signal);
    await computed(outcome.state);
    const record = tree.map((leaf) => leaf.expandDims(0), outcome.record);
    return { ...outcome, record, count: 1, isSound: isSound(outcome.state) };
  };
}

/** Takes up to `wanted` steps, and stops short of the first that fails. */
async function goodSteps<State>(takeChunk: Chunk<State>, from: Position<State>, wanted: number) {
  const chunk = await takeChunk(from, wanted);
  const failure = (await chunk.isUsable.data()).subarray(0, chunk.count).indexOf(0);
  if (failure < 0 && (await chunk.isSound.item())) return { ...chunk, hasFailed: false };

  // The state after `count` steps is sound, and that after `bad` steps is not.
  let [state, count, bad] = [from.state, 0, failure < 0 ? chunk.count : failure + 1];
  for (let middle = bad - 1; middle > count; middle = (count + bad) >> 1) {
    const trial = await takeChunk(from, middle);
    if (await trial.isSound.item()) [state, count] = [trial.state, middle];
    else bad = middle;
  }
  return { state, count, record: chunk.record, hasFailed: true };
}

/** The job behind `run` and `train`. If it `hasFailed`, it ends at the last finite state, and the caller says why. */
export function drive<State, Result>(
  operation: string,
  step: LoopStep<State>,
  start: Position<State>,
  {
    until,
    plannedSteps = until,
    seed,
    signal,
    recorded,
    isSound,
    onChunk,
    resultOf,
  }: DriveOptions<State, Result>,
): Promise<Position<State> & { result: Result; hasFailed: boolean }> {
  return runJob(operation, { signal }, async (job) => {
    const takeChunk = chunksOf(step, random.key(seed), plannedSteps, signal, isSound);
    const recording = await Recording.from(recorded);
    const sizes = new ChunkSizes(MAX_CHUNK);
    let [position, hasFailed] = [start, false];
    job.keep(() => resultOf(position, recording));
    while (position.done < until && !hasFailed) {
      await job.pulse();
      const began = performance.now();
      const chunk = await goodSteps(takeChunk, position, Math.min(sizes.next, until - position.done));
      await recording.append(chunk.record, chunk.count);
      sizes.took(performance.now() - began);
      position = { state: chunk.state, done: position.done + chunk.count };
      hasFailed = chunk.hasFailed;
      if (!hasFailed) await onChunk(position, recording);
    }
    return { ...position, result: await resultOf(position, recording), hasFailed };
  });
}
