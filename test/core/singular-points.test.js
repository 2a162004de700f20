// Values and derivatives at zeros, ties, huge values and ±∞, where a careless rule forms 0/0, 0·∞ or ∞ − ∞.
import test from "ava";
import {
  grad,
  hessian,
  jacobian,
  jvp,
  medianSquaredDistance,
  onesLike,
  stack,
  tensor,
  where,
} from "steinflow";
import { assertClose, assertEqual, float64 } from "../support/assertions.js";
import { suite } from "../support/backend.js";

const modes = {
  reverse: (f) => grad((x) => f(x).sum()),
  forward: (f) => (x) => jvp(f, [x], [onesLike(x)])[1],
};

const sech2 = (x) => 1 / Math.cosh(x) ** 2;
const ROOT_PI = Math.sqrt(Math.PI);

// Each row is x, f(x), f′(x), f″(x), f‴(x), as far as they are stated.
const tables = {
  softplus: [
    (x) => x.softplus(),
    [800, 800, 1, 0, 0],
    [-800, 0, 0, 0, 0],
    [Infinity, Infinity, 1, 0, 0],
    [-Infinity, 0, 0, 0, 0],
    [0, Math.LN2, 0.5, 0.25, 0],
    [40, 40, 1, Math.exp(-40), -Math.exp(-40)],
  ],
  sigmoid: [
    (x) => x.sigmoid(),
    [Infinity, 1, 0, 0, 0],
    [-Infinity, 0, 0, 0, 0],
    [0, 0.5, 0.25, 0, -0.125],
    [40, 1, Math.exp(-40), -Math.exp(-40), Math.exp(-40)],
    [-40, Math.exp(-40), Math.exp(-40), Math.exp(-40), Math.exp(-40)],
  ],
  tanh: [
    (x) => x.tanh(),
    [Infinity, 1, 0, 0, 0],
    [-800, -1, 0, 0, 0],
    [0, 0, 1, 0, -2],
    [25, 1, sech2(25), -2 * sech2(25), 4 * sech2(25)],
  ],
  exp: [(x) => x.exp(), [-Infinity, 0, 0, 0, 0], [800, Infinity, Infinity, Infinity, Infinity]],
  expm1: [(x) => x.expm1(), [-40, -1, Math.exp(-40), Math.exp(-40)], [0, 0, 1, 1, 1], [-Infinity, -1, 0, 0]],
  log: [(x) => x.log(), [0, -Infinity, Infinity, -Infinity, Infinity], [Infinity, Infinity, 0, 0, 0]],
  log1p: [
    (x) => x.log1p(),
    [0, 0, 1, -1, 2],
    [-1, -Infinity, Infinity, -Infinity],
    [Infinity, Infinity, 0, 0],
  ],
  sqrt: [(x) => x.sqrt(), [0, 0, Infinity, -Infinity, Infinity], [Infinity, Infinity, 0, 0, 0]],
  rsqrt: [(x) => x.rsqrt(), [0, Infinity, -Infinity, Infinity], [Infinity, 0, 0, 0, 0]],
  abs: [(x) => x.abs(), [0, 0, 0, 0], [-Infinity, Infinity, -1, 0]],
  relu: [(x) => x.relu(), [0, 0, 0, 0], [Infinity, Infinity, 1, 0], [-Infinity, 0, 0, 0], [NaN, NaN]],
  "maximum at a tie": [(x) => x.maximum(1), [1, 1, 0.5, 0], [Infinity, Infinity, 1, 0], [NaN, NaN]],
  "minimum with itself": [(x) => x.minimum(x), [3, 3, 1, 0], [Infinity, Infinity, 1, 0]],
  erf: [(x) => x.erf(), [Infinity, 1, 0, 0, 0], [-1e30, -1, 0, 0, 0], [0, 0, 2 / ROOT_PI, 0, -4 / ROOT_PI]],
  erfc: [(x) => x.erfc(), [Infinity, 0, 0, 0, 0], [-Infinity, 2, 0, 0, 0]],
  erfcx: [
    (x) => x.erfcx(),
    [0, 1, -2 / ROOT_PI, 2, -8 / ROOT_PI],
    [1e7, 1e-7 / ROOT_PI, -1e-14 / ROOT_PI, 2e-21 / ROOT_PI],
    [Infinity, 0, 0, 0, 0],
  ],
  erfinv: [(x) => x.erfinv(), [0, 0, ROOT_PI / 2, 0], [1, Infinity, Infinity], [-1, -Infinity, Infinity]],
  lgamma: [
    (x) => x.lgamma(),
    [1, 0, -0.5772156649015329, Math.PI ** 2 / 6],
    [Infinity, Infinity, Infinity, 0, 0],
  ],
  "a cube": [(x) => x.pow(3), [0, 0, 0, 0, 6], [-2, -8, 12, -12, 6]],
  "a square by a tensor exponent": [(x) => x.pow(tensor(2)), [0, 0, 0, 2, 0], [-3, 9, -6, 2, 0]],
  "the power 0": [(x) => x.pow(tensor(0)), [0, 1, 0, 0, 0]],
  "the power 2.5": [(x) => x.pow(2.5), [0, 0, 0, 0, Infinity]],
  "0 to a power": [(x) => tensor(0).pow(x), [2, 0, 0, 0, 0]],
  "a reciprocal": [(x) => tensor(1).div(x), [Infinity, 0, 0, 0, 0], [0, Infinity, -Infinity, Infinity]],
  "a branch not taken": [(x) => where(x.eq(0), 0, x.mul(x.sqrt())), [0, 0, 0, 0, 0], [4, 8, 3, 0.375]],
  "a NaN not taken": [(x) => where(x.gt(0), x.log().div(x.sqrt()), x), [-1, -1, 1, 0, 0], [0, 0, 1, 0, 0]],
  "logsumexp of −∞": [
    (x) => stack([x.mul(0).add(-Infinity), x.add(-Infinity)]).logsumexp(0),
    [1, -Infinity, 0, 0, 0],
  ],
  "logsumexp with 0": [
    (x) => stack([x, onesLike(x).sub(1)]).logsumexp(0),
    [800, 800, 1, 0, 0],
    [-800, 0, 0, 0, 0],
    [Infinity, Infinity, 1, 0, 0],
    [-Infinity, 0, 0, 0, 0],
    [0, Math.LN2, 0.5, 0.25, 0],
  ],
};

for (const [name, [f, ...rows]] of Object.entries(tables)) {
  test(`${name} has the right derivatives at extreme points`, async (t) => {
    for (const dtype of suite.floatTypes) {
      const relative = dtype === "float64" ? 1e-12 : 1e-5;
      for (const [mode, differentiate] of Object.entries(modes)) {
        let g = f;
        for (let order = 0; order <= 3; order++, g = differentiate(g)) {
          const stated = rows.filter((row) => row.length > order + 1);
          if (stated.length === 0) continue;
          const column = (k) => stated.map((row) => row[k]);
          await assertClose(
            t,
            g(tensor(column(0), { dtype })),
            column(order + 1),
            { relative },
            `${dtype}, ${mode}, order ${order}`,
          );
        }
      }
    }
  });
}

const distances = (x) => x.expandDims(1).sub(x).square().sum(-1).sqrt();

test("the distance of a point from itself stays out of derivatives", async (t) => {
  const total = (x) => distances(x).sum();
  const points = float64([
    [0, 0],
    [3, 4],
  ]);
  const gradient = [
    [-1.2, -1.6],
    [1.2, 1.6],
  ];
  await assertClose(t, grad(total)(points), gradient);
  await assertClose(t, jacobian(total, { mode: "forward" })(points), gradient);
  // 2(I − uuᵀ)/r for the unit vector u = (0.6, 0.8) and r = 5.
  await assertClose(t, hessian(total)(points).get(0).slice(0, 1, 1), [
    [0.256, -0.192],
    [-0.192, 0.144],
  ]);
});

test("a zero cotangent or tangent silences ∞ and NaN in a matrix product", async (t) => {
  const matrix = tensor([
    [1, 2],
    [Infinity, NaN],
  ]);
  await assertEqual(t, grad((v) => matrix.matmul(v).get(0))(tensor([1, 1])), [1, 2]);
  await assertEqual(t, jvp((v) => v.matmul(matrix), [tensor([1, 1])], [tensor([1, 0])])[1], [1, 2]);
  await assertEqual(t, tensor([1, 0]).matmul(matrix), [NaN, NaN]);
});

test("prod has exact derivatives at zeros", async (t) => {
  const prod = (x) => x.prod();
  await assertEqual(t, grad(prod)(tensor([2, 0, 5])), [0, 10, 0]);
  await assertEqual(t, grad(prod)(tensor([0, 0, 5])), [0, 0, 0]);
  await assertEqual(t, hessian(prod)(tensor([0, 0, 5])), [
    [0, 5, 0],
    [5, 0, 0],
    [0, 0, 0],
  ]);
});

test("ties share the derivative of max and min", async (t) => {
  await assertEqual(t, grad((x) => x.max())(tensor([3, 1, 3])), [0.5, 0, 0.5]);
  await assertEqual(t, grad((x) => x.min())(tensor([-Infinity, 1, Infinity])), [1, 0, 0]);
});

test("softmax and logSoftmax take their limits", async (t) => {
  const logits = tensor([
    [1000, 1000, -Infinity],
    [Infinity, 3, -Infinity],
    [-1000, -2000, -1000],
  ]);
  await assertEqual(t, logits.softmax(), [
    [0.5, 0.5, 0],
    [1, 0, 0],
    [0.5, 0, 0.5],
  ]);
  await assertEqual(t, logits.logSoftmax().get(1), [0, -Infinity, -Infinity]);
  await assertEqual(t, grad((x) => x.logSoftmax().get(0))(logits.get(0)), [0.5, -0.5, 0]);
  await assertEqual(t, tensor([1, NaN]).logsumexp(), NaN);
});

test("order statistics are right at ±∞ and pass NaN on", async (t) => {
  const rows = tensor([
    [-Infinity, 1, 3, Infinity],
    [Infinity, Infinity, Infinity, 0],
    [-Infinity, -Infinity, -Infinity, -Infinity],
    [1, 2, NaN, 3],
  ]);
  await assertEqual(t, rows.median(1), [2, Infinity, -Infinity, NaN]);
  await assertEqual(t, rows.quantile(0, 1), [-Infinity, 0, -Infinity, NaN]);
  await assertEqual(t, rows.quantile(0.9, 1), [Infinity, Infinity, -Infinity, NaN]);
  await assertEqual(t, rows.argmax(1), [3, 0, 0, 2]);
  await assertEqual(t, rows.argmin(1), [0, 3, 0, 2]);
  await assertEqual(t, rows.max(1), [Infinity, Infinity, -Infinity, NaN]);
  await assertEqual(t, grad((x) => x.median())(rows.get(0)), [0, 0.5, 0.5, 0]);
  await assertEqual(t, tensor([2 ** 127, 2 ** 127]).median(), 2 ** 127);
});

test("the median distance survives coincident points", async (t) => {
  await assertEqual(t, medianSquaredDistance(tensor([[0], [1], [3], [7]])), (9 + 16) / 2);
  await assertEqual(t, medianSquaredDistance(tensor([[2], [2], [2], [2], [5]])), 9);
  await assertEqual(t, medianSquaredDistance(tensor([[2, 1]])), 0);
  await assertEqual(t, medianSquaredDistance(tensor([[2], [2], [2]])), 0);
  await assertEqual(t, grad(medianSquaredDistance)(tensor([[2], [2], [2]])), [[0], [0], [0]]);
});
