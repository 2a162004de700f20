import { checkpoint, cond, customJvp, customVjp, grad, scan, vmap, whileLoop } from "steinflow";
import { testLaws } from "../support/laws.js";

const sizes = [0, 1, 2, 3];
const recurrence = (a, b) => [{ shape: [b] }, { shape: [a, b] }, { shape: [] }];
const vectors = (_, b) => [{ shape: [b] }, { shape: [b] }];
const count = { shape: [], dtype: "int32", low: -1, high: 5 };

function recur(start, xs, gain, options) {
  const step = (carry, x) => [carry.mul(gain).add(x).sin(), carry.mul(x)];
  const [end, ys] = scan(step, start, xs, options);
  return ys.add(end);
}

const product = customJvp(
  (a, b) => a.sin().mul(b),
  ([a, b], [da, db]) => [product(a, b), da.mul(a.cos()).mul(b).add(product(a, db))],
);

const growth = customVjp(
  (a, b) => a.exp().mul(b),
  (a, b) => [growth(a, b), { a, value: growth(a, b) }],
  ({ a, value }, w) => [w.mul(value), w.mul(a.exp())],
);

const cases = [
  { name: "scan", inputs: recurrence, f: recur },
  { name: "a reversed scan", inputs: recurrence, f: (...args) => recur(...args, { reverse: true }) },
  {
    name: "a limited scan",
    inputs: (a, b) => [...recurrence(a, b).slice(0, 2), count],
    f: (start, xs, limit) =>
      recur(start, xs, 0.7, { limit }).add(recur(start, xs, 0.4, { limit, reverse: true })),
  },
  {
    name: "a scan that hands a value down its carries",
    inputs: vectors,
    f(x, y) {
      const step = ({ a, b, k }) => [{ a: a.mul(x).cos(), b: a, c: b.mul(k), k: k.add(1) }, null];
      const zero = y.gt(9).astype(y.dtype);
      return scan(step, { a: y, b: zero, c: zero, k: 0 }, { length: 4 })[0].c;
    },
  },
  {
    name: "a scan in a scan",
    inputs: recurrence,
    f: (start, xs, gain) =>
      scan((carry, x) => [recur(carry, xs, gain).sum(0).add(x).tanh(), null], start, xs)[0],
  },
  {
    name: "a scan of gradients",
    inputs: vectors,
    f: (x, y) => scan((z) => [z.sub(grad((u) => u.mul(y).cos().sum())(z).mul(0.2)), z], x, { length: 3 })[1],
  },
  { name: "checkpoint", inputs: vectors, f: (x, y) => checkpoint((z) => z.mul(y).sin().mul(z))(x.cos()) },
  {
    name: "cond",
    inputs: (a, b) => [...vectors(a, b), count],
    f: (x, y, k) =>
      cond(
        k.lt(2),
        (z) => z.mul(y).sin(),
        (z) => z.square(),
        x,
      ),
  },
  {
    name: "cond with a constant branch, in a scan",
    inputs: recurrence,
    f(start, xs, gain) {
      const step = (carry, x) => [
        cond(
          x.sum().gt(0),
          () => carry.mul(gain).add(x).sin(),
          () => x.floor(),
        ),
        carry,
      ];
      return scan(step, start, xs)[1];
    },
  },
  {
    name: "whileLoop with maxSteps",
    inputs: (a, b) => [...vectors(a, b), count],
    f: (x, y, steps) =>
      whileLoop(
        ([k]) => k.lt(steps),
        ([k, z]) => [k.add(1), z.mul(y).sin()],
        [0, x],
        { maxSteps: 3 },
      )[1],
  },
  { name: "customJvp", inputs: vectors, f: product },
  { name: "customVjp", inputs: vectors, f: growth },
  {
    name: "custom rules in a mapped scan",
    inputs: recurrence,
    f: (start, xs, gain) =>
      vmap(
        (x) =>
          scan((z) => [growth(product(z, x).tanh(), start.mul(gain).sin()), null], start, { length: 2 })[0],
      )(xs),
  },
];

testLaws(cases.map((example) => ({ ...example, sizes, tolerance: 1e-4 })));
