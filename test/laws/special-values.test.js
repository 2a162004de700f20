// The compiled code and the reference agree on awkward numbers, in SIMD lanes and in the elements left over.
import test from "ava";
import { stack, tensor, where } from "steinflow";
import { scale } from "../../dist/core/primitives/index.js";
import { assertClose } from "../support/assertions.js";
import { computed, computedByReference } from "../support/reference.js";

const floats = [
  0,
  -0,
  1,
  -1,
  0.5,
  -0.5,
  2,
  -3,
  2.5,
  1e-20,
  2 ** 31,
  -(2 ** 31),
  2 ** 32,
  3e38,
  Infinity,
  -Infinity,
  NaN,
];
const values = {
  float32: floats,
  float64: floats,
  int32: [0, 1, -1, 2, -3, 7, 2 ** 16 + 1, 2 ** 24 + 1, -(2 ** 24) - 3, 2 ** 31 - 1, -(2 ** 31)],
  uint32: [
    0,
    1,
    2,
    7,
    2 ** 16 + 1,
    2 ** 24 + 1,
    2 ** 31 - 1,
    2 ** 31,
    2 ** 31 + 129,
    2 ** 32 - 2,
    2 ** 32 - 1,
  ],
  bool: [0, 1, 1, 0, 1],
};

const methods = (names, call) => names.split(" ").map((name) => [name, (x) => call(x, name)]);
const table = (x) => x.expandDims(1).broadcastTo([x.size, x.size]);
const pairs = (x) => stack([table(x), table(x).transpose()], 2);

const operations = [
  ...methods("neg abs sign square floor sqrt rsqrt relu not isNaN isFinite sort argsort", (x, name) =>
    x[name](),
  ),
  ...methods("exp expm1 log log1p tanh sigmoid softplus erf erfc erfcx erfinv lgamma", (x, name) =>
    x[name](),
  ),
  ...methods("add sub mul div pow floorDivide maximum minimum eq lt le", (x, name) => table(x)[name](x)),
  ...methods("float32 float64 int32 uint32 bool", (x, dtype) => x.astype(dtype)),
  ...methods("sum max min argmax argmin logsumexp median cumsum", (x, name) => pairs(x)[name](2)),
  ...methods("max min", (x, name) => x[name]()),
  ["scale", (x) => (x.dtype === "bool" ? x : scale(table(x), x))],
  ["where", (x) => where(table(x), x, table(x))],
];

for (const [dtype, list] of Object.entries(values)) {
  test(`awkward ${dtype} values give the reference's results`, async (t) => {
    const build = () => operations.map(([, f]) => f(tensor(list, { dtype })));
    const [actual, expected] = [computed(build), computedByReference(build)];
    for (const [k, [name]] of operations.entries()) {
      const relative = { float32: 1e-5, float64: 1e-12 }[actual[k].dtype] ?? 0;
      await assertClose(t, actual[k], expected[k], { relative, absolute: relative * 1e-32 }, name);
    }
  });
}
