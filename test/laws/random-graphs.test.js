import test from "ava";
import fc from "fast-check";
import { mismatch } from "../support/assertions.js";
import { suite } from "../support/backend.js";
import { computed, computedByReference } from "../support/reference.js";
import { randomGraph } from "./random-graphs.js";

const tolerances = { exact: 0, float32: 2e-4, float64: 1e-11 };

for (const kind of ["exact", ...suite.floatTypes]) {
  const tolerance = tolerances[kind];
  test(`random ${kind} graphs, compiled, equal the reference`, async (t) => {
    const property = fc.asyncProperty(fc.noBias(fc.nat()), async (seed) => {
      const build = () => randomGraph(seed, kind);
      const [actual, expected] = [computed(build), computedByReference(build)];
      for (const [k, x] of actual.entries()) {
        const problem = await mismatch(x, expected[k], { relative: tolerance, absolute: tolerance });
        if (problem) throw new Error(`output ${k}, ${x}: ${problem}`);
      }
    });
    const numRuns =
      (suite.isBrief ? 3 : suite.isOnWebGpu ? 12 : 40) * Number(process.env.STEINFLOW_RUNS ?? 2);
    await t.notThrowsAsync(
      fc.assert(property, { seed: 1, numRuns, endOnFailure: true, includeErrorInReport: true }),
    );
  });
}
