// Files that other programs wrote. They are not ours to distribute, so STEINFLOW_DATA names their folder.
import { join } from "node:path";
import anyTest from "ava";
import { readDraws, readNpy, readNpz } from "steinflow/node";

const test = process.env.STEINFLOW_DATA ? anyTest : anyTest.skip;
const path = (name) => join(process.env.STEINFLOW_DATA, "formats", name);
const count = (n) => [...new Array(n).keys()];
const flat = async (x) => [x.shape, [...(await x.data())]];

test("NumPy files from other libraries", async (t) => {
  for (const [name, ...expected] of [
    ["data_float32_2x3_corder", [2, 3], count(6)],
    ["data_int64_2x3_corder", [2, 3], count(6)],
    ["data_float64_2x3_forder", [2, 3], [0, 2, 4, 1, 3, 5]],
    ["data_float64_2x3x4_corder", [2, 3, 4], count(24)],
    ["data_float64_scalar_corder", [], [42]],
    ["example_f64_big_endian_standard", [2, 3, 4], count(24)],
  ]) {
    t.deepEqual(await flat(await readNpy(path(`${name}.npy`))), expected, name);
  }
  const { arr0, arr1 } = await readNpz(path("data_float64_corder.npz"));
  const { ints, floats } = await readNpz(path("compressed.npz"));
  t.deepEqual(await Promise.all([arr0, arr1, ints, floats].map(flat)), [
    [[2, 3], count(6)],
    [[6, 1], count(6)],
    [[4], [1, 2, 3, 4]],
    [
      [2, 1],
      [1, 2],
    ],
  ]);
});

test("CmdStan's files", async (t) => {
  const logistic = await readDraws([1, 2].map((chain) => path(`logistic_output_${chain}.csv`)));
  const beta = await logistic.draws.beta.array();
  t.deepEqual(logistic.chains, [100, 100]);
  t.deepEqual(
    [beta[0], beta[100]],
    [
      [1.4566622706449768, -0.4342590644812877],
      [1.2858956826664345, -0.3021794932200953],
    ],
  );

  const { y_rep } = (await readDraws(path("multidim_vars.csv"))).draws;
  t.deepEqual(y_rep.shape, [20, 5, 4, 3]);
  t.deepEqual(
    (await y_rep.array())[0].map((rows) => rows[0][0]),
    [1, 0, 1, 1, 1],
  );

  const { Z, stepsize__ } = (await readDraws(path("output_warmup1.csv"))).draws;
  t.deepEqual(Z.shape, [100, 4, 6]);
  t.deepEqual(await stepsize__.array(), new Array(100).fill(0.860161));
});
