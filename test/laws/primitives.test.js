import test from "ava";
import * as primitives from "../../dist/core/primitives/index.js";
import { trace } from "../../dist/core/trace.js";
import { testLaws } from "../support/laws.js";
import { cases } from "./cases.js";

testLaws(cases);

test("every first-order primitive has a case", (t) => {
  const covered = new Set();
  for (const { f, inputs } of cases) {
    const specs = inputs(3, 5, 2).map(({ shape, dtype = "float64" }) => ({ shape, dtype }));
    for (const { primitive } of trace("test", specs, (xs) => [f(...xs)]).graph.equations)
      covered.add(primitive);
  }
  const all = Object.entries(primitives).filter(([name]) => name.endsWith("Primitive"));
  const missing = all.filter(([, primitive]) => !covered.has(primitive));
  t.true(all.length > 50);
  t.deepEqual(missing, []);
});
