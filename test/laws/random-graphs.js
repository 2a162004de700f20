// Builds a random computation from a seed. Each step adds one tensor to a pool that later steps draw on.
import { concat, cond, grad, jit, pairwise, scan, stack, vmap, where } from "steinflow";
import { suite } from "../support/backend.js";
import { draw, uniformStream } from "../support/draws.js";

const LENGTHS = [0, 1, 1, 2, 2, 3, 3, 4, 5, 7, 8, 9, 13, 16, 17, 31, 33, 67, 130, 257];
const MAX_SIZE = 3000;

const sizeOf = (shape) => shape.reduce((a, b) => a * b, 1);

/*
 * Rounding differs between back ends, so a discontinuous operation on a computed float could differ by any amount.
 * An exact graph therefore holds only small whole numbers, in every dtype, and may use every operation. A smooth
 * graph holds floats of one dtype, and uses only continuous operations.
 */
export function randomGraph(seed, kind) {
  const next = uniformStream(seed);
  const below = (n) => Math.floor(next() * n);
  const choose = (list) => list[below(list.length)];
  const isExact = kind === "exact";
  const dtypes = [...suite.floatTypes, "int32", "uint32", "bool"];

  const fresh = (shape) => {
    if (!isExact) return draw(next, { shape, dtype: kind });
    const dtype = choose(["float32", ...dtypes]);
    const range = dtype === "uint32" || dtype === "bool" ? { low: 0, high: 3 } : { low: -3, high: 4 };
    return draw(next, { shape, dtype: "int32", ...range }).astype(dtype);
  };
  const lengthBeside = (size) =>
    choose(LENGTHS.filter((length) => length * Math.max(size, 1) <= MAX_SIZE)) ?? 1;
  const freshShape = () => {
    const shape = [];
    for (let rank = below(4); rank > 0; rank--)
      shape.push(lengthBeside(sizeOf(shape.map((length) => length || 1))));
    return shape;
  };
  const pool = [fresh(freshShape()), fresh(freshShape())];

  const axisOf = (x) => below(x.shape.length);
  const axesOf = (x) => x.shape.flatMap((_, axis) => (next() < 0.5 ? [axis] : []));
  const indices = (count, length) => draw(next, { shape: [count], dtype: "int32", low: 0, high: length });
  const partner = (x) => {
    const fits = (y) =>
      y.shape.length <= x.shape.length &&
      y.shape.every((length, k) => [1, x.shape.at(k - y.shape.length)].includes(length));
    const known = pool.filter(fits);
    if (next() < 0.5) return choose(known) ?? x;
    return fresh(x.shape.slice(below(x.shape.length + 1)).map((length) => (next() < 0.3 ? 1 : length)));
  };
  // Keeps numbers small enough to stay exact, or well conditioned.
  const tame = (x) => (isExact ? x.clip(x.dtype === "uint32" ? 0 : -20, 20) : x.mul(0.3).tanh());
  const unaryNames = isExact
    ? ["abs", "sign", "relu", "not", "floor"]
    : ["sin", "cos", "tanh", "sigmoid", "softplus", "erf", "neg"];
  const binaryNames = isExact
    ? ["add", "sub", "mul", "maximum", "minimum", "eq", "lt", "ge"]
    : ["add", "sub", "mul", "maximum"];

  const anyRank = [
    (x) => x[choose(unaryNames)](),
    (x) => x[choose(unaryNames)](),
    (x) => tame(x[choose(binaryNames)](partner(x))),
    (x) => tame(partner(x)[choose(binaryNames)](x)),
    (x) => tame(x.mul(below(4))),
    (x) => where((isExact ? partner(x) : fresh(x.shape)).gt(0), x, partner(x)),
    (x) => (isExact ? x.abs().astype(choose(dtypes)) : tame(x.exp().log1p())),
    (x) => x.broadcastTo([lengthBeside(x.size), ...x.shape]),
    (x) => x.reshape(choose([[x.size], x.shape.toReversed(), [...x.shape, 1]])),
    (x) =>
      x.transpose(
        x.shape
          .map((_, axis) => [next(), axis])
          .sort(([a], [b]) => a - b)
          .map(([, axis]) => axis),
      ),
    (x) => x.flip(axesOf(x)),
    (x) => tame(x.sum(axesOf(x), { keepDims: next() < 0.5 })),
    (x) =>
      x.size === 0
        ? x
        : x[choose(isExact ? ["max", "min", "argmax", "any"] : ["max", "mean", "logsumexp"])](axesOf(x)),
    (x) => stack([x, partner(x).broadcastTo(x.shape)], below(x.shape.length + 1)),
    (x) =>
      cond(
        fresh([]).gt(0),
        (y) => tame(y.add(1)),
        (y) => tame(y.mul(y)),
        x,
      ),
  ];
  const arranging = [
    (x, axis) => x.slice(below(x.shape[axis] + 1) >> 1, x.shape[axis] - below(2), axis),
    (x, axis) => concat([x, fresh(x.shape.with(axis, below(6))), x.flip(axis)].slice(below(2)), axis),
    (x, axis) => x.pad(x.shape.map((_, k) => (k === axis ? [below(3), below(6)] : [0, 0]))),
    (x, axis) => tame(x.cumsum(axis, { reverse: next() < 0.5 })),
    (x, axis) =>
      x.size === 0 ? x : x.take(indices(lengthBeside(x.size / x.shape[axis]), x.shape[axis]), axis),
    (x) => (x.size === 0 ? x : tame(x.scatterAdd(indices(5, x.shape[0]), fresh([5, ...x.shape.slice(1)])))),
    (x) => (x.shape.length > 1 ? x.diagonal() : x),
  ];
  const summing = [
    (x) => tame(x.matmul(fresh([x.shape.at(-1), lengthBeside(x.size / 16)]))),
    (x) =>
      x.shape.length > 1
        ? tame(fresh([lengthBeside(x.size / 16), x.shape.at(-2)]).matmul(x))
        : tame(x.dot(x)),
    (x) => vmap((row) => tame(row.sub(row.sum())))(x),
    (x) => {
      const rows = x.mul(1);
      const start = fresh(x.shape.slice(1)).astype(rows.dtype);
      const step = (carry, row) => [tame(carry.add(row)), tame(carry.mul(row))];
      return choose(scan(step, start, rows, { reverse: next() < 0.5 }));
    },
  ];
  const selecting = [
    (x, axis) => (isExact && next() < 0.5 ? tame(x.argsort(axis)) : x.sort(axis)),
    (x) => {
      const rows = x.astype(isExact ? "float32" : kind);
      const columns = fresh([1 + lengthBeside(x.size / 8), ...x.shape.slice(1)]).astype(rows.dtype);
      const body = choose(
        [
          (a, b) => a.sub(b).square().sum(),
          (a, b) => a.mul(b),
          (a, b) => tame(a.dot(b.transpose()).sum()).mul(a),
        ].slice(0, x.shape.length > 2 ? 2 : 3),
      );
      return tame(
        pairwise((a, b) => tame(body(a, b)), rows, columns, { reduce: choose(["sum", "sum", "max", "min"]) }),
      );
    },
  ];
  const withAxis = [...arranging, ...summing, ...selecting];
  // Derivatives bring in the transposed forms: places, scatters and guarded products.
  const gradientStep = (x, axis) => {
    // In float32, rounding could change which element a sort or a maximum picks, and with it the gradient.
    const step = choose(kind === "float64" ? [...withAxis, gradientStep] : [...arranging, ...summing]);
    return tame(grad((y) => step(y, axis).sin().sum())(x));
  };

  const anyStep = (x) => {
    const steps = x.shape.length === 0 ? anyRank : [...anyRank, ...withAxis, ...nested];
    return choose(steps)(x, axisOf(x));
  };
  const nested = [
    (x) => (x.shape[0] > 9 ? x : vmap(anyStep)(x)),
    (x) => (x.shape[0] > 9 ? x : scan((count, row) => [count, anyStep(anyStep(row))], 0, x)[1]),
    (x) => jit(anyStep)(x),
    ...(isExact ? [] : [gradientStep, gradientStep, gradientStep]),
  ];

  for (let count = 3 + below(10); count > 0; count--) {
    const x = next() < 0.7 ? pool.at(-1) : choose(pool);
    const y = anyStep(x);
    if (sizeOf(y.shape.map((length) => length || 1)) <= 4 * MAX_SIZE && y.shape.length <= 5) pool.push(y);
  }
  return [pool.at(-1), choose(pool), choose(pool)];
}
