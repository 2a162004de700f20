import test from "ava";
import { arange, concat, full, linspace, medianSquaredDistance, ones, tensor, where } from "steinflow";
import { assertClose, assertEqual, float64 } from "../support/assertions.js";

test("distances between large float32 numbers keep their digits", async (t) => {
  const points = tensor([[512695], [512804]]);
  await assertEqual(t, points.expandDims(1).sub(points).square().sum(-1).sqrt(), [
    [0, 109],
    [109, 0],
  ]);
  await assertEqual(t, medianSquaredDistance(points), 109 ** 2);
  await assertEqual(t, points.variance(), 54.5 ** 2);
  await assertEqual(t, points.variance(0, { ddof: 1 }), [2 * 54.5 ** 2]);
});

test("long float32 sums do not drift", async (t) => {
  const n = 1_000_000;
  const tenth = Math.fround(0.1);
  const x = tensor(new Float32Array(n).fill(tenth));
  const tolerance = { relative: 1e-5 };
  await assertClose(t, x.sum(), n * tenth, tolerance, "sum");
  await assertClose(t, x.mean(), tenth, tolerance, "mean");
  await assertClose(t, x.dot(x), n * tenth ** 2, tolerance, "dot");
  await assertClose(t, x.cumsum().get(-1), n * tenth, tolerance, "cumsum");
  await assertClose(t, x.reshape([-1, 2]).sum(0), [(n * tenth) / 2, (n * tenth) / 2], tolerance, "columns");
  await assertClose(t, x.reshape([-1, 8]).mean(0), Array(8).fill(tenth), tolerance, "wider columns");
});

test("a number takes the tensor's dtype at full precision", async (t) => {
  await assertEqual(t, float64(1).mul(0.1), 0.1);
  await assertEqual(t, tensor(1).mul(0.1), Math.fround(0.1));
  await assertEqual(t, float64([1]).pad(1, 0.1), [0.1, 1, 0.1]);
});

test("plain numbers come back unrounded when promoted", async (t) => {
  const one = float64(1);
  const data = tensor([
    [0.1, 0.2],
    [0.3, 0.4],
  ]);
  await assertEqual(t, data.astype("float64"), [
    [0.1, 0.2],
    [0.3, 0.4],
  ]);
  await assertEqual(t, data.transpose().get(1).mul(one), [0.2, 0.4]);
  await assertEqual(t, data.get(1, 0).mul(one), 0.3);
  await assertEqual(t, concat([data, data]).take([3], 0).mul(one), [[0.3, 0.4]]);
  await assertEqual(t, full([1], 0.1).mul(one), [0.1]);
  await assertEqual(t, linspace(0, 0.3, 2).mul(one), [0, 0.3]);
  await assertEqual(t, where(tensor([true, false]), 0.1, 0.7).mul(one), [0.1, 0.7]);
  await assertEqual(t, tensor(Float32Array.of(0.1)).mul(one), [Math.fround(0.1)]);
});

test("dtypes promote so that nothing is truncated", async (t) => {
  const [counts, flags] = [arange(3, { dtype: "int32" }), tensor([true, true, false])];
  const expectations = [
    [counts.add(1), "int32", [1, 2, 3]],
    [counts.add(0.5), "float32", [0.5, 1.5, 2.5]],
    [counts.mul(2 ** 40), "float32", [0, 2 ** 40, 2 ** 41]],
    [counts.div(2), "float32", [0, 0.5, 1]],
    [counts.square().sqrt(), "float32", [0, 1, 2]],
    [counts.mul(float64(1)), "float64", [0, 1, 2]],
    [counts.lt(1.5), "bool", [1, 1, 0]],
    [counts.mean(), "float32", 1],
    [flags.sum(), "int32", 2],
    [flags.add(flags), "int32", [2, 2, 0]],
    [flags.max(), "bool", 1],
    [ones([1]).add(float64(1)), "float64", [2]],
    [tensor([-1.9, 1.9, 1e20, NaN]).astype("int32"), "int32", [-1, 1, 2 ** 31 - 1, 0]],
    [tensor([-1.9, 3e9, 1e20]).astype("uint32"), "uint32", [0, 3e9, 2 ** 32 - 1]],
    [tensor(Int32Array.of(-1)).astype("uint32"), "uint32", [2 ** 32 - 1]],
    [tensor(Int32Array.of(-7, 7)).mod(3), "int32", [2, 1]],
    [tensor(Int32Array.of(-7, 7)).floorDivide(-2), "int32", [3, -4]],
  ];
  for (const [k, [x, dtype, values]] of expectations.entries()) {
    t.is(x.dtype, dtype, `row ${k}`);
    await assertEqual(t, x, values, `row ${k}`);
  }
});

test("mod has the sign of the divisor, even where the quotient rounds up", async (t) => {
  const rests = await linspace(0, 100, 1001, { dtype: "float64" }).mod(0.1).data();
  t.true(rests.every((rest) => rest >= 0 && rest <= 0.1));
  await assertEqual(t, tensor([5.5, -5.5, 5, 5]).mod(tensor([-2, 2, 0, Infinity])), [-0.5, 0.5, NaN, 5]);
});
