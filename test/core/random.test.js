import test from "ava";
import { arange, jit, random, tensor, vmap } from "steinflow";
import { apply } from "../../dist/core/apply.js";
import { threefryPrimitive } from "../../dist/core/primitives/index.js";
import { specialValues } from "../backends/special-values.js";
import { assertClose, assertEqual } from "../support/assertions.js";
import { computedByReference } from "../support/reference.js";

const N = 40_000;
const key = random.key(1);

/** The mean of `statistic` is within 4.5 standard errors of `mean`, which fails by chance once in 150,000. */
function assertMean(t, draws, statistic, mean, variance, label) {
  const average = draws.reduce((total, x, k) => total + statistic(x, k), 0) / draws.length;
  t.true(
    Math.abs(average - mean) <= 4.5 * Math.sqrt(variance / draws.length),
    `${label}: ${average}, not ${mean}`,
  );
}

const assertFrequency = (t, draws, holds, p, label) =>
  assertMean(t, draws, (x) => Number(holds(x)), p, p * (1 - p), label);

test("Threefry gives the known answers of Random123", async (t) => {
  const column = (k) => tensor(Uint32Array.from(specialValues.threefry, (row) => row[k]));
  for (const word of [0, 1]) {
    await assertClose(t, apply(threefryPrimitive, [0, 1, 2, 3].map(column), word), column(4 + word));
  }
  await assertEqual(t, random.bits(random.key(0)), 0x6b200159);
});

test("a seed gives the same bits on every back end, under jit and under vmap", async (t) => {
  const bits = (k) => random.bits(k, [37]);
  const [expected] = computedByReference(() => [bits(random.fold(key, 5))]);
  await assertClose(t, jit(bits)(random.fold(key, 5)), expected);
  await assertClose(t, vmap((step) => bits(random.fold(key, step)))(arange(7)).get(5), expected);
});

test("different seeds, splits and folds give different keys", async (t) => {
  const seeds = [
    0,
    1,
    -1,
    2 ** 32,
    2 ** 32 + 1,
    2 ** 32 - 1,
    Number.MAX_SAFE_INTEGER,
    Number.MIN_SAFE_INTEGER,
  ];
  const folds = [0, 1, 2, 2 ** 32, 2 ** 40].map((index) => random.fold(key, index));
  const keys = [...seeds.map(random.key), ...random.split(key, 4), ...folds, random.bits(key, [2])];
  const texts = await Promise.all(keys.map(async (k) => `${await k.array()}`));
  t.is(new Set(texts).size, keys.length);
});

for (const dtype of ["float32", "float64"]) {
  test(`${dtype} normal draws have the right moments and tails`, async (t) => {
    const draws = await random.normal(key, [N], { dtype }).data();
    for (const [power, mean, variance] of [
      [1, 0, 1],
      [2, 1, 2],
      [3, 0, 15],
      [4, 3, 96],
    ]) {
      assertMean(t, draws, (x) => x ** power, mean, variance, `moment ${power}`);
    }
    assertFrequency(t, draws, (x) => Math.abs(x) > 3, 0.0026998, "tails");
    assertMean(t, draws, (x, k) => x * draws[(k + 1) % N], 0, 1, "neighbours");
  });

  test(`${dtype} uniform draws fill their range`, async (t) => {
    const draws = await random.uniform(key, [N], { dtype, low: -1, high: 3 }).data();
    assertMean(t, draws, (x) => x, 1, 4 / 3, "mean");
    assertFrequency(t, draws, (x) => x > 2.9, 0.025, "upper end");
    t.true(draws.every((x) => x >= -1 && x <= 3));
  });

  test(`the extreme bits give finite ${dtype} draws`, (t) => {
    const drawsFrom = (word) => {
      threefryPrimitive.value = () => word;
      const results = computedByReference(() => [
        random.uniform(key, [], { dtype }),
        random.normal(key, [], { dtype }),
      ]);
      threefryPrimitive.value = undefined;
      return results.map(({ storage }) => storage[0]);
    };
    const [[least, lowest], [greatest, highest]] = [drawsFrom(0), drawsFrom(2 ** 32 - 1)];
    const spacing = dtype === "float32" ? 2 ** -24 : 2 ** -53;
    t.deepEqual([least, greatest], [spacing / 2, 1 - spacing]);
    t.true(highest > 5 && highest < 9);
    t.is(lowest, -highest);
  });
}

test("split keys give independent draws", async (t) => {
  const [a, b] = await Promise.all([...random.split(key)].map((k) => random.normal(k, [N]).data()));
  assertMean(t, a, (x, k) => x * b[k], 0, 1, "correlation");
});

test("integers are even over narrow and wide ranges", async (t) => {
  const narrow = await random.integers(key, [N], -2, 3).data();
  for (const value of [-2, -1, 0, 1, 2]) assertFrequency(t, narrow, (x) => x === value, 0.2, `${value}`);
  // With 32 bits alone, a range of 3 · 2^30 would favour one residue or one third of it twofold.
  const wide = await random.integers(key, [N], -(2 ** 31), 2 ** 30).data();
  assertFrequency(t, wide, (x) => x < -(2 ** 30), 1 / 3, "first third");
  assertFrequency(t, wide, (x) => (x + 2 ** 31) % 3 === 0, 1 / 3, "residue");
});

test("bernoulli and categorical draws have their probabilities", async (t) => {
  assertFrequency(t, await random.bernoulli(key, 0.3, [N]).data(), Boolean, 0.3, "bernoulli");
  const probabilities = [0, 0.2, 0, 0.7, 0.1, 0];
  const logits = tensor(probabilities).log().add(5);
  for (const result of [
    random.categorical(key, logits, [N]),
    random.categorical(key, logits.broadcastTo([N / 4, 6])),
  ]) {
    const draws = await result.data();
    for (const [k, p] of probabilities.entries()) assertFrequency(t, draws, (x) => x === k, p, `class ${k}`);
  }
});

test("permutations are complete and equally likely", async (t) => {
  for (const n of [0, 1, 2000]) {
    await assertClose(t, random.permutation(key, n).sort(), arange(n, { dtype: "int32" }));
  }
  const orders = await vmap((k) => random.permutation(k, 3))(random.split(key, 6000)).array();
  for (const order of ["012", "021", "102", "120", "201", "210"]) {
    assertFrequency(t, orders, (x) => x.join("") === order, 1 / 6, order);
  }
});
