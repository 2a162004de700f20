import test from "ava";
import {
  arange,
  concat,
  conv2d,
  eye,
  full,
  grad,
  limits,
  linspace,
  maxPool2d,
  oneHot,
  ones,
  random,
  stack,
  tensor,
  tree,
  where,
  zeros,
} from "steinflow";
import { assertEqual, assertRefused } from "../support/assertions.js";

const x = ones([2, 3]);
const key = random.key(0);

const mistakes = [
  [() => x.add(ones([2])), "shape", /^add: cannot broadcast float32\[2, 3\] with float32\[2\].*reshape/],
  [() => x.add([1, 2, 3]), "argument", /^add: expected a tensor, but got \[1, 2, 3\].*tensor\(values\)/],
  [() => x.mul(), "argument", /^mul: .*undefined/],
  [() => x.mul(x.sum().item()), "argument", /^mul: .*Promise.*Await/],
  [() => x * 2, "argument", /\.mul/],
  [() => x + 2, "argument", /\.add/],
  [() => x.and(x), "dtype", /^and: expected bools or integers/],
  [() => x.matmul(x), "shape", /^matmul: .*inner lengths 3 and 2/],
  [() => ones([2, 1, 1]).matmul(ones([3, 1, 1])), "shape", /^matmul: .*leading axes/],
  [() => x.dot(ones([2])), "shape", /^dot: /],
  [() => x.sum(2), "shape", /^sum: float32\[2, 3\] has no axis 2.*-2 to 1/],
  [() => x.sum([0, -2]), "shape", /^sum: .*twice/],
  [() => x.sum(0, true), "argument", /^sum: .*keepDims/],
  [() => zeros([0]).argmax(), "shape", /^argmax: .*no elements/],
  [() => x.quantile(95), "argument", /^quantile: .*got 95.*0\.95/],
  [() => x.reshape([4, -1]), "shape", /^reshape: .*6 elements/],
  [() => x.reshape([-1, -1]), "shape", /^reshape: /],
  [() => x.reshape(6), "shape", /^reshape: a shape is an array/],
  [() => x.transpose([0]), "shape", /^transpose: .*every axis/],
  [() => x.broadcastTo([3]), "shape", /^broadcastTo: /],
  [() => x.squeeze(0), "shape", /^squeeze: /],
  [() => x.slice(0.5), "argument", /^slice: .*0\.5/],
  [() => x.pad([1, 1]), "shape", /^pad: .*\[before, after\]/],
  [() => x.get(2), "shape", /^get: axis 0 of float32\[2, 3\] has no index 2/],
  [() => x.get(0, 0, 0), "shape", /^get: .*3 indices/],
  [() => x.take([0, -4], 1), "shape", /^take: .*no index -4/],
  [() => x.take(tensor([0.5])), "shape", /^take: .*no index 0\.5/],
  [() => x.take(x.gt(0)), "dtype", /^take: .*where/],
  [() => x.scatterAdd([2], 1), "shape", /^scatterAdd: .*no index 2/],
  [() => x.item(), "shape", /^item: .*array\(\)/],
  [() => x.astype("float16"), "dtype", /^astype: "float16".*float64/],
  [() => where(true, x, x), "argument", /^where: /],
  [() => where(ones([2]), x, 0), "shape", /^where: /],
  [() => concat([x, ones([2])]), "shape", /^concat: cannot join/],
  [() => concat(x, x), "argument", /^concat: .*concat\(\[a, b\]\)/],
  [() => stack([x, ones([3, 3])]), "shape", /^stack: /],
  [() => tensor([[1, 2], [3]]), "shape", /^tensor: .*same length/],
  [() => tensor([1, "2"]), "argument", /^tensor: element 1 is "2"/],
  [() => tensor([1, null]), "argument", /^tensor: element 1 is null/],
  [() => tensor([x, x]), "argument", /^tensor: .*stack/],
  [() => tensor([1, 2], { shape: [3] }), "shape", /^tensor: .*holds 3 elements, but got 2/],
  [() => tensor([1, 2], [2, 1]), "argument", /^tensor: expected options/],
  [() => zeros([2], "float64"), "argument", /^zeros: expected options/],
  [() => zeros([-1]), "shape", /^zeros: /],
  [() => arange(0, 1, 0), "argument", /^arange: step/],
  [() => random.key(0.5), "argument", /^random\.key: .*0\.5/],
  [() => random.normal(0, [2]), "argument", /^random\.normal: expected a key.*random\.key/],
  [() => random.normal(random.split(key), [2]), "argument", /uint32\[2, 2\].*one row/],
  [() => random.uniform(key, [2], { dtype: "int32" }), "dtype", /random\.integers/],
  [() => random.integers(key, [2], 3, 3), "argument", /low < high/],
  [() => random.bernoulli(key, 2), "argument", /from 0 to 1/],
  [() => conv2d(ones([4, 4, 2]), ones([2, 2, 3, 1])), "shape", /^conv2d: .*channels last/],
  [() => maxPool2d(ones([2, 2, 1]), 3), "shape", /^maxPool2d: .*does not fit/],
  [() => grad((y) => y.item())(tensor(1)), "tracing", /^item: .*inside grad.*where or cond/],
];

test("a mistake is refused at once, with the operation, what arrived and what to try", (t) => {
  for (const [action, code, message] of mistakes) assertRefused(t, action, code, message);
});

test("a tensor that escaped from a transformation says so", (t) => {
  let escaped;
  grad((y) => {
    escaped = y.sin();
    return escaped;
  })(tensor(1));
  for (const use of [() => escaped.add(1), () => escaped.item()])
    assertRefused(t, use, "tracing", /made inside grad/);
});

test("sizes past the limits are refused before allocation, and the next operation works", async (t) => {
  const wide = zeros([2 ** 30]);
  const cyclic = [];
  cyclic.push(cyclic);
  const requests = [
    () => zeros([1e6, 1e6]),
    () => full([limits.elements + 1], 1),
    () => ones(Array(limits.rank + 1).fill(1)),
    () => eye(1e6),
    () => arange(1, 1e12),
    () => linspace(0, 1, 1e12),
    () => tensor(Array(1e5).fill(Array(1e5).fill(0))),
    () => tensor(cyclic),
    () => tree.leaves(cyclic),
    () => wide.add(zeros([4, 1])),
    () => wide.broadcastTo([4, 2 ** 30]),
    () => concat([wide, wide]),
    () => x.pad(1e10),
    () => zeros([1e5, 1]).matmul(zeros([1, 1e5])),
    () => oneHot([1, 2], 2 ** 31 - 1),
    () => random.normal(key, [1e6, 1e6]),
    () => random.split(key, 1e12),
  ];
  const before = process.memoryUsage().arrayBuffers;
  for (const request of requests) assertRefused(t, request, "limit", /past the limit/);
  t.true(process.memoryUsage().arrayBuffers - before < 2 ** 20);
  await assertEqual(t, x.sum(), 6);
});
