import test from "ava";
import {
  arange,
  concat,
  eye,
  grad,
  jit,
  linspace,
  oneHot,
  ones,
  searchSorted,
  stack,
  tensor,
  zeros,
} from "steinflow";
import { assertEqual } from "../support/assertions.js";

const matrix = () =>
  tensor([
    [1, 2, 3],
    [4, 5, 6],
  ]);

test("empty axes go through every operation, forwards and backwards", async (t) => {
  const empty = tensor([], { shape: [0, 3] });
  const operations = [
    [(x) => x.add(ones([1, 3])), [0, 3]],
    [(x) => concat([x, ones([5, 3])]), [5, 3]],
    [(x) => concat([x, x], 1), [0, 6]],
    [(x) => stack([x, x]), [2, 0, 3]],
    [(x) => x.reshape([3, -1]), [3, 0]],
    [(x) => x.transpose().matmul(x), [3, 3]],
    [(x) => x.flip().cumsum(0).sort(0), [0, 3]],
    [(x) => x.take([], 0), [0, 3]],
    [(x) => x.take([2, 0], 1), [0, 2]],
    [(x) => x.pad(1), [2, 5]],
    [(x) => x.diagonal(), [0]],
    [(x) => x.softmax(0), [0, 3]],
    [(x) => x.logsumexp(0), [3]],
    [(x) => x.median(1), [0]],
    [(x) => x.max(0), [3]],
  ];
  for (const [f, shape] of operations) {
    t.deepEqual(f(empty).shape, shape, `${f}`);
    t.is((await f(empty).data()).length, f(empty).size);
    const gradient = grad((x) => f(x).sum())(empty);
    t.deepEqual([gradient.shape, await gradient.array()], [[0, 3], []]);
  }
  await assertEqual(t, grad((row) => empty.add(row).sum())(ones([1, 3])), [[0, 0, 0]]);
});

test("a reduction over nothing gives its identity", async (t) => {
  const identities = {
    sum: 0,
    prod: 1,
    max: -Infinity,
    min: Infinity,
    logsumexp: -Infinity,
    all: 1,
    any: 0,
    mean: NaN,
    median: NaN,
  };
  for (const [name, value] of Object.entries(identities)) {
    await assertEqual(t, tensor([[], []])[name](1), [value, value], name);
  }
  await assertEqual(t, tensor([[]]).matmul(zeros([0, 2])), [[0, 0]]);
});

test("a scalar or a single element reduces to itself, with derivative 1", async (t) => {
  for (const name of ["sum", "prod", "max", "min", "logsumexp", "mean", "median"]) {
    for (const x of [tensor(3), tensor([[3]])]) {
      await assertEqual(t, x[name](), 3, name);
      t.is(await grad((y) => y[name]())(x).item(), 1, name);
    }
  }
});

test("reductions take one axis, several or all", async (t) => {
  await assertEqual(t, matrix().sum(-1), [6, 15]);
  await assertEqual(t, matrix().prod(0, { keepDims: true }), [[4, 10, 18]]);
  await assertEqual(t, matrix().mean([0, 1]), 3.5);
  await assertEqual(t, matrix().min(null, { keepDims: true }), [[1]]);
  await assertEqual(t, matrix().variance(0), [2.25, 2.25, 2.25]);
  await assertEqual(t, matrix().argmax(), 5);
  await assertEqual(t, matrix().quantile([0.25, 1], 1), [
    [1.5, 4.5],
    [3, 6],
  ]);
  await assertEqual(t, matrix().cumsum(), [1, 3, 6, 10, 15, 21]);
  await assertEqual(t, matrix().cumsum(1, { reverse: true }), [
    [6, 5, 3],
    [15, 11, 6],
  ]);
});

test("tensors are made and arranged as in NumPy", async (t) => {
  await assertEqual(t, eye(2), [
    [1, 0],
    [0, 1],
  ]);
  await assertEqual(t, arange(5, 0, -2), [5, 3, 1]);
  await assertEqual(t, linspace(0, 1, 3), [0, 0.5, 1]);
  await assertEqual(t, linspace(2, 9, 1), [2]);
  await assertEqual(t, tensor([Int32Array.of(1, 2), Int32Array.of(3, 4)]).transpose(), [
    [1, 3],
    [2, 4],
  ]);
  await assertEqual(t, matrix().slice(-2, 99, 1), [
    [2, 3],
    [5, 6],
  ]);
  await assertEqual(t, matrix().slice(2, 1), []);
  await assertEqual(t, matrix().flip(1), [
    [3, 2, 1],
    [6, 5, 4],
  ]);
  await assertEqual(t, matrix().diagonal(), [1, 5]);
  await assertEqual(
    t,
    matrix().pad(
      [
        [0, 0],
        [1, 0],
      ],
      9,
    ),
    [
      [9, 1, 2, 3],
      [9, 4, 5, 6],
    ],
  );
  await assertEqual(t, matrix().expandDims(1).squeeze().get(-1, 0), 4);
  await assertEqual(t, stack([...matrix()], 1), [
    [1, 4],
    [2, 5],
    [3, 6],
  ]);
  await assertEqual(t, matrix().matmul(matrix().transpose()), [
    [14, 32],
    [32, 77],
  ]);
  await assertEqual(t, tensor([1, -1]).matmul(stack([matrix(), matrix().mul(2)])), [
    [-3, -3, -3],
    [-6, -6, -6],
  ]);
  await assertEqual(t, oneHot([2, 0], 3), [
    [0, 0, 1],
    [1, 0, 0],
  ]);
});

test("indices may repeat and count from the end", async (t) => {
  await assertEqual(t, matrix().take([[-1], [0]], 1), [
    [[3], [1]],
    [[6], [4]],
  ]);
  await assertEqual(t, grad((x) => x.take([0, -3, 2]).sum())(ones([3])), [2, 0, 1]);
  await assertEqual(t, zeros([3]).scatterAdd([2, -1, 0], tensor([1, 2, 4])), [4, 0, 3]);
});

test("a computed index out of range gives NaN, never a neighbour", async (t) => {
  const [x, indices] = [tensor([10, 20, 30]), tensor([-4, -3, 2, 3, 0.5, NaN, 1e20])];
  await assertEqual(t, jit((at) => x.take(at))(indices), [NaN, 10, 30, NaN, NaN, NaN, NaN]);
  await assertEqual(t, jit((at) => x.get(at))(tensor(2 ** 32 - 1, { dtype: "uint32" })), NaN);
  await assertEqual(t, jit((at) => x.scatterAdd(at, 1))(indices), [11, 20, 31]);
});

test("sorting is stable and puts NaN last", async (t) => {
  const x = tensor([2, NaN, -Infinity, 2, 0]);
  await assertEqual(t, x.argsort(), [2, 4, 0, 3, 1]);
  await assertEqual(t, x.sort(), [-Infinity, 0, 2, 2, NaN]);
});

test("searchSorted counts the elements before each value", async (t) => {
  const values = [-1, 0, 0.5, 1, 2, 3, 9];
  for (const length of [0, 1, 2, 3, 7, 8]) {
    const sorted = Array.from({ length }, (_, k) => k >> 1);
    const counts = (isBefore) => values.map((value) => sorted.filter((x) => isBefore(x, value)).length);
    await assertEqual(
      t,
      searchSorted(tensor(sorted), tensor(values)),
      counts((a, b) => a < b),
    );
    await assertEqual(
      t,
      searchSorted(tensor(sorted), tensor(values), { side: "right" }),
      counts((a, b) => a <= b),
    );
    await assertEqual(t, searchSorted(tensor(sorted), NaN), length);
  }
});
