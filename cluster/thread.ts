// The code of a thread that holds a target. Piscina calls its exports.
import { workerData } from "piscina";
import { logDensityOf, requireTarget, scoreOf } from "../algorithms/probability/targets/target.ts";
import { describe } from "../core/index.ts";
import * as steinflow from "../index.ts";
import type { ColumnFacts } from "../io/columns.ts";
import { readData } from "../io/data.ts";
import { importModel, placeOf } from "../io/model-file.ts";
import {
  type Description,
  type Digests,
  digestsOf,
  messageOf,
  now,
  type Quantity,
  quantities,
  type Stopwatch,
  type Subject,
  type Task,
} from "./work.ts";

const { arange, grad, jit, stack, Tensor, tensor, vmap } = steinflow;
type Tensor = steinflow.Tensor;
type OfPoint = (x: Tensor) => Tensor;
type Evaluate = (points: Float64Array, dimension: number, stopwatch: Stopwatch) => Promise<Float64Array>;
type Loaded = Partial<Record<Quantity, Evaluate>> & Omit<Description, "gives">;

const { subject, digests } = workerData as { subject: Subject; digests: Digests };

/** One compiled program for each function's values at a block of points. */
function compiled(...functions: OfPoint[]): Evaluate {
  const program = jit((points: Tensor) => stack(functions.map((f) => vmap(f)(points).astype("float64"))));
  return async (points, dimension) => {
    const block = tensor(points, { shape: [points.length / dimension, dimension] });
    return Float64Array.from(await program(block).data());
  };
}

/** Calls a simulator with one point at a time, so that each has its own time, and a failure has its particle. */
function external(name: string, compute: (points: number[][]) => unknown, isScore: boolean): Evaluate {
  return async (points, dimension, stopwatch) => {
    const [n, width] = [points.length / dimension, isScore ? dimension : 1];
    const values = new Float64Array(n * width);
    for (let k = 0; k < n; k++) {
      stopwatch.set([now(), k]);
      const given = await compute([[...points.subarray(k * dimension, (k + 1) * dimension)]]);
      const rows = Object(given instanceof Tensor ? await given.array() : given);
      const row: unknown[] = isScore ? Array.from(Object(rows[0])) : [rows[0]];
      if (rows.length !== 1 || row.length !== width || row.some((value) => typeof value !== "number")) {
        const expected = isScore ? `one row of ${dimension} numbers` : "one number";
        throw new Error(
          `${name} must return ${expected} for each point, but for one point returned ${describe(given)}.`,
        );
      }
      values.set(row as number[], k * width);
    }
    return values;
  };
}

function wholeOf(given: unknown): Loaded {
  const target = requireTarget("its function", given);
  const { dimension, logDensity, score, externalScores, externalLogDensities } = target;
  const loaded: Loaded = {
    dimension,
    isExternal: !logDensity && Boolean(externalScores ?? externalLogDensities),
  };
  if (logDensity || score) loaded.scores = compiled(scoreOf("scores", target));
  else if (externalScores) loaded.scores = external("externalScores", externalScores.bind(target), true);
  if (logDensity) loaded.logDensities = compiled(logDensityOf("logDensities", target));
  else if (externalLogDensities)
    loaded.logDensities = external("externalLogDensities", externalLogDensities.bind(target), false);
  if (loaded.scores || loaded.logDensities) return loaded;
  throw new Error("a pool cannot serve a stochasticScore. Give a score or a log density.");
}

function shardOf(model: unknown, { index, count }: NonNullable<Subject["shard"]>): Loaded {
  const { dimension, dataSize, logPrior, logLikelihood } = Object(model) as steinflow.Model;
  if (!dataSize || !logPrior || !logLikelihood)
    throw new Error("only a model with a likelihood can be split into shards. See defineModel.");
  const [first, end] = [index - 1, index].map((k) => Math.floor((k * dataSize) / count));
  if (subject.isWhole && count > dataSize)
    throw new Error(`its ${dataSize} rows are too few for ${count} shards.`);
  const rows = subject.isWhole ? arange(end - first, { dtype: "int32" }).add(first) : undefined;
  const terms: OfPoint[] = [logPrior, (x) => logLikelihood(x, rows)];
  const scores = compiled(...terms.map((term) => grad(term)));
  return { dimension, isExternal: false, scores, logDensities: compiled(...terms) };
}

async function dataOf(file: string | undefined): Promise<{ data: unknown } & Partial<ColumnFacts>> {
  const get = (_: object, name: string | symbol) => {
    throw new Error(
      `the model uses data.${String(name)}, but got no data. Give the option data, or --data FILE.`,
    );
  };
  if (file === undefined) return { data: new Proxy({}, { get }), levels: {}, missing: {} };
  const read = await readData(file);
  for (const { code, message } of read.warnings) console.warn(`warning (${code}): ${message}`);
  return read;
}

async function load(): Promise<Loaded> {
  const build = await importModel(subject.file);
  const { data, levels, missing } = await dataOf(subject.data);
  // A thread may start long after its pool, in place of one that hung.
  if (JSON.stringify(await digestsOf(subject)) !== JSON.stringify(digests))
    throw new Error(`${subject.file} or its data changed while it was served. Start again.`);
  return blamed(async () => {
    const target = await build(data, steinflow, { levels, missing });
    return subject.shard ? shardOf(target, subject.shard) : wholeOf(target);
  });
}

/** Only the message leaves the thread, so it names the line. */
const blamed = <Value>(work: () => Promise<Value>): Promise<Value> =>
  work().catch((error) => {
    throw new Error(`${placeOf(subject.file, error) ?? subject.file}: ${messageOf(error)}`);
  });

let loading: Promise<Loaded> | undefined;

export async function description({ stopwatch }: { stopwatch: Stopwatch }): Promise<Description> {
  stopwatch[0] = now();
  loading ??= load();
  const loaded = await loading;
  const { dimension, isExternal } = loaded;
  return { dimension, isExternal, gives: quantities.filter((quantity) => loaded[quantity]) };
}

export default async function evaluate({
  stopwatch,
  quantity,
  points,
  dimension,
}: Task & { stopwatch: Stopwatch }) {
  loading ??= load();
  const loaded = await loading;
  const compute = loaded[quantity];
  if (!compute) throw new Error(`the target gives no ${quantity}.`);
  if (dimension !== (loaded.dimension ?? dimension))
    throw new Error(
      `the target has dimension ${loaded.dimension}, but got points with ${dimension} coordinates.`,
    );
  stopwatch[0] = now();
  return blamed(() => compute(points, dimension, stopwatch));
}
