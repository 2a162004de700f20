import test from "ava";
import {
  arange,
  checkpoint,
  cond,
  counters,
  customJvp,
  customVjp,
  grad,
  jit,
  jvp,
  pairwise,
  scan,
  stack,
  tensor,
  valueAndGrad,
  vmap,
  whileLoop,
  zeros,
} from "steinflow";
import { pruned } from "../../dist/backends/compiler/simplify.js";
import { trace } from "../../dist/core/trace.js";
import { assertClose, assertEqual, assertRefused, float64 } from "../support/assertions.js";
import { computed } from "../support/reference.js";

const runningSum = (sum, x) => [sum.add(x), sum.add(x)];
const int = (values) => tensor(values, { dtype: "int32" });

test("scan visits the rows below its limit, in either order", async (t) => {
  const ys = (options) => scan(runningSum, 0, tensor([1, 2, 3]), options)[1];
  await assertEqual(t, ys(), [1, 3, 6]);
  await assertEqual(t, ys({ reverse: true }), [6, 5, 3]);
  await assertEqual(t, ys({ limit: 2, reverse: true }), [3, 2, 0]);
  await assertEqual(t, vmap((limit) => ys({ limit }))(int([-1, 2, 9])), [
    [0, 0, 0],
    [1, 3, 0],
    [1, 3, 6],
  ]);
});

test.serial("plannedSteps changes no result, and compiles nothing", async (t) => {
  const xs = tensor([1, 2, 3]);
  const total = (x, options) => scan(runningSum, 0, x, options)[0];
  await assertEqual(t, total(xs, { limit: 2, plannedSteps: 1 }), 3);
  const { compiles } = counters();
  await assertEqual(t, total(xs, { limit: 3, plannedSteps: 50 }), 6);
  t.true(compiles > 0 && counters().compiles === compiles);
  await assertEqual(t, grad((x) => total(x, { limit: 2, plannedSteps: 1 }))(xs), [1, 1, 0]);
  await assertEqual(t, vmap((limit) => total(xs, { limit, plannedSteps: 1 }))(int([0, 2, 9])), [0, 3, 6]);
  t.throws(() => total(xs, { plannedSteps: 1 }), { message: /needs a limit/ });
  t.throws(() => total(xs, { limit: 1, plannedSteps: -1 }), { message: /plannedSteps must be/ });
});

test("a carry takes the dtype that its body gives it", async (t) => {
  const [[a, b]] = scan(([p, q]) => [[p.add(float64(1)), q.add(p)], null], [0.1, int(0)], { length: 2 });
  await assertEqual(t, stack([a, b]), [0.1 + 1 + 1, 0.1 + (0.1 + 1)]);
});

test("the gradient's graph does not grow with the number of steps, and keeps only the carries it needs", (t) => {
  const graphFor = (length) => {
    const end = (x) =>
      scan(([z, unused]) => [[z.sin().exp(), unused.add(z)], z.cos()], [x, x], { length })[0][0];
    return pruned(trace("test", [zeros([])], ([x]) => [grad(end)(x)]).graph);
  };
  const { equations } = graphFor(1000);
  t.is(equations.length, graphFor(3).equations.length);
  t.is(equations.flatMap(({ outputs }) => outputs).filter(({ shape }) => shape[0] === 1000).length, 1);
});

test("100,000 operations under grad need no deep stack", async (t) => {
  const count = (x) => {
    let z = x;
    for (let k = 0; k < 100_000; k++) z = z.add(x);
    return z;
  };
  await assertEqual(t, stack(valueAndGrad(count)(1)), [100_001, 100_001]);
});

const newtonRoot = (a, options) =>
  whileLoop(
    (x) => x.square().sub(a).abs().gt(1e-13),
    (x) => x.add(a.div(x)).div(2),
    a,
    options,
  );

test("a loop without a bound has forward derivatives, and says what reverse mode needs", async (t) => {
  const slope = (f) => (a) => jvp(f, [a], [1])[1];
  const as = float64([4, 25]);
  await assertClose(t, vmap(newtonRoot)(as), [2, 5]);
  await assertClose(t, vmap(slope(newtonRoot))(as), [1 / 4, 1 / 10], { relative: 1e-9 });
  await assertClose(t, vmap(slope(slope(newtonRoot)))(as), [-1 / 32, -1 / 500], { relative: 1e-9 });
  await assertClose(t, vmap(grad((a) => newtonRoot(a, { maxSteps: 20 })))(as), [1 / 4, 1 / 10], {
    relative: 1e-9,
  });
  await assertEqual(t, newtonRoot(float64(4), { maxSteps: 1 }), 2.5);
  assertRefused(t, () => grad(newtonRoot)(float64(4)), "tracing", /whileLoop: .*maxSteps/);
});

test("the branch not taken does not run, and leaves no NaN in a gradient", async (t) => {
  const endless = (x) =>
    whileLoop(
      (z) => z.eq(z),
      (z) => z,
      x,
    );
  await assertEqual(
    t,
    cond(
      tensor(1).gt(0),
      () => tensor(7),
      () => endless(tensor(1)),
    ),
    7,
  );
  const f = (x) =>
    cond(
      x.gt(0),
      () => x.sqrt(),
      () => x.neg(),
    );
  await assertEqual(t, vmap(grad(f))(tensor([4, 0, -4])), [0.25, -1, -1]);
  await assertEqual(t, grad((xs) => vmap(f)(xs).sum())(tensor([4, 0, -4])), [0.25, -1, -1]);
});

test("jit traces and compiles once for each signature", (t) => {
  let traces = 0;
  const f = jit(({ x }, rate) => {
    traces++;
    return x.mul(rate).sum();
  });
  computed(() => [f({ x: tensor([1, 2]) }, 0.5)]);
  const { compiles } = counters();
  const results = computed(() => [2, 3].map((rate) => f({ x: tensor([3, 4]) }, rate)));
  t.deepEqual(
    results.map(({ storage }) => storage[0]),
    [14, 21],
  );
  t.deepEqual([traces, counters().compiles], [1, compiles]);
  f({ x: tensor([1, 2, 3]) }, 1);
  f({ x: float64([1, 2]) }, 1);
  t.is(traces, 3);
});

test("a jitted function that closes over a traced tensor is never stale", async (t) => {
  let weight = tensor(2);
  const weigh = jit((x) => x.mul(weight));
  await assertEqual(t, weigh(3), 6);
  const loss = (w) => {
    weight = w;
    return weigh(3).square();
  };
  for (const w of [1, 5]) await assertEqual(t, grad(loss)(w), 18 * w);
});

test("plain numbers reach float64 unrounded through every transformation", async (t) => {
  const data = () => tensor([[0.1, 0.7]]);
  const one = float64(1);
  const pick = (row) => row.get(0).mul(one);
  const routes = {
    vmap: (xs) => vmap(pick)(xs),
    scan: (xs) => scan((_, row) => [null, pick(row)], null, xs)[1],
    cond: (xs) => cond(one.gt(0), pick, pick, xs.get(0)),
    checkpoint: (xs) => checkpoint(pick)(xs.get(0)),
    pairwise: (xs) => pairwise((row, y) => row.get(0).mul(y), xs, float64([1])),
    direct: (xs) => pick(xs.get(0)),
  };
  for (const [name, route] of Object.entries(routes)) {
    await assertEqual(t, route(data()).sum(), 0.1, name);
    await assertEqual(t, jit(route)(data()).sum(), 0.1, `jit of ${name}`);
    await assertEqual(t, valueAndGrad((xs) => route(xs).sum())(data())[0], 0.1, `grad of ${name}`);
  }
});

test("a custom rule is what derivatives use, at every order", async (t) => {
  const selfSlope = customJvp(
    (x) => x.floor(),
    ([x], [dx]) => [selfSlope(x), selfSlope(x).mul(dx)],
  );
  await assertEqual(t, grad(grad(grad(selfSlope)))(2.5), 2);
  // A rule that makes a new custom function each time must not be followed further than the order asks.
  const power = (k) =>
    customJvp(
      (x) => x.pow(k),
      ([x], [dx]) => [
        power(k)(x),
        power(k - 1)(x)
          .mul(k)
          .mul(dx),
      ],
    );
  await assertClose(t, grad(grad(power(4)))(float64(2)), 48);
});

test("two custom rules for one function stay apart", async (t) => {
  const withSlope = (slope) =>
    customJvp(
      (x) => x.sin(),
      ([x], [dx]) => [x.sin(), dx.mul(slope)],
    );
  const inLoop = (g, x) => scan((z) => [g(z), null], x, { length: 1 })[0];
  await assertEqual(t, grad((x) => inLoop(withSlope(2), x).add(inLoop(withSlope(5), x)))(0), 7);
});

test("backward need not be linear, unless forward mode is asked for", async (t) => {
  const clipped = customVjp(
    (x) => x,
    (x) => [x, null],
    (_, w) => [w.clip(-1, 1)],
  );
  const f = (x) => clipped(x).square();
  await assertEqual(t, vmap(grad(f))(tensor([0.25, 3])), [0.5, 1]);
  await assertEqual(t, grad((xs) => vmap(f)(xs).sum())(tensor([0.25, 3])), [0.5, 1]);
  await t.throwsAsync(async () => jvp(f, [1], [1])[1].item(), { message: /not linear/ });
});

test("a custom function and its rule may close over mapped and scanned tensors", async (t) => {
  const viaJvp = (a, b) =>
    customJvp(
      (x) => x.mul(a),
      ([x], [dx]) => [x.mul(a), dx.mul(b.square())],
    );
  const viaVjp = (a, b) =>
    customVjp(
      (x) => x.mul(a),
      (x) => [x.mul(a), null],
      (_, w) => [w.mul(b.square())],
    );
  const [as, bs] = [tensor([1, 2]), tensor([3, 4])];
  for (const make of [viaJvp, viaVjp]) {
    await assertEqual(t, grad((x) => vmap((a, b) => make(a, b)(x))(as, bs).sum())(1), 25);
    await assertEqual(t, grad((x) => scan((z, [a, b]) => [make(a, b)(z), null], x, [as, bs])[0])(1), 144);
    assertRefused(
      t,
      () => grad((a) => make(a, tensor(1))(a))(1),
      "tracing",
      /closes over float32\[\].*argument/,
    );
  }
});

test("a rule may loop over its tangent, and a zero tangent times infinity is zero", async (t) => {
  const factorial = (dx) => scan(([k, z]) => [[k.add(1), z.mul(k)], null], [1, dx], { length: 4 })[0][1];
  await assertEqual(
    t,
    grad(
      customJvp(
        (x) => x,
        ([x], [dx]) => [x, factorial(dx)],
      ),
    )(1),
    24,
  );
  const root = customJvp(
    (a, b) => a.add(b.sqrt()),
    ([a, b], [da, db]) => [root(a, b), da.add(db.mul(b.rsqrt().div(2)))],
  );
  await assertEqual(t, jvp((a) => root(a, 0), [1], [1])[1], 1);
});

test("large branches under vmap are right whether some, all or none of the examples take them", async (t) => {
  const ramp = arange(10_000, { dtype: "float64" });
  const f = (x) =>
    cond(
      x.gt(0),
      () => ramp.mul(x.square()).mean(),
      () => ramp.mul(x).mean(),
    );
  for (const xs of [
    [1, -2, 3],
    [1, 2, 3],
    [-1, -2, -3],
  ]) {
    const points = tensor(xs, { dtype: "float64" });
    const slopes = xs.map((x) => 4999.5 * (x > 0 ? 2 * x : 1));
    await assertClose(
      t,
      vmap(f)(points),
      xs.map((x) => 4999.5 * (x > 0 ? x * x : x)),
    );
    await assertClose(t, vmap(grad(f))(points), slopes);
    await assertClose(t, grad((all) => vmap(f)(all).sum())(points), slopes);
  }
});
