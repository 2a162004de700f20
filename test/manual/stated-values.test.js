import { spawnSync } from "node:child_process";
import test from "ava";
import { readStatement, withChecks } from "./stated-values.js";

test("a stated value accepts what is within its tolerance, and nothing else", (t) => {
  const cases = [
    ["[0, 1] ± 0.1", [[0.09, 1]], [[0, 1.11]], [[0, 1, 2]], [[Number.NaN, 1]]],
    ["[5, 0.01] ± 10%", [[5.4, 0.0109]], [[5, 0.012]]],
    ["−14 / 4 ± 0.5, []: a remark", [-3.1, []], [-2.9, []], [-3.5, ["poor-fit"]], [-3.5]],
    ["exp(1) - 1", [1.71828], [1.719], ["1.71828"]],
    ["0", [1e-7], [1e-5], [null]],
    [
      '{ name: "wa…" }, true',
      [{ name: "wasm", threads: 2 }, true],
      [{ name: "webgpu" }, true],
      [{ name: "wasm" }, 1],
    ],
  ];
  for (const [comment, right, ...wrong] of cases) {
    const matches = readStatement(comment);
    t.true(matches(right), comment);
    t.deepEqual(wrong.filter(matches), [], comment);
  }
});

test("a comment that is no value is refused", (t) => {
  for (const comment of ["near [0, 1]", "the truth is 0", "0, not NaN", "1.5²", "[1] []", "none"])
    t.throws(() => readStatement(comment), { message: /cannot read/ }, comment);
  t.throws(() => withChecks("const x = 1; // 1 ± 0.1"), { message: /prints none/ });
});

test("a program fails if it prints another value, or never prints it", (t) => {
  const run = (program) =>
    spawnSync(process.execPath, ["--input-type=module"], { input: withChecks(program) });
  t.is(run("console.log(\n  1 + 1,\n); // 2").status, 0);
  for (const program of ["console.log(1 + 1); // 3", "if (false) console.log(2); // 2"]) {
    const { status, stderr } = run(program);
    t.is(status, 1);
    t.regex(String(stderr), /line 1 states/);
  }
});
