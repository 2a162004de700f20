import test from "ava";
import fc from "fast-check";
import {
  checkpoint,
  cond,
  customJvp,
  customVjp,
  divergence,
  eye,
  grad,
  hessian,
  hvp,
  jacobian,
  jit,
  jvp,
  laplacian,
  onesLike,
  pairwise,
  random,
  scan,
  stack,
  stopGradient,
  valueAndGrad,
  vjp,
  vmap,
  whileLoop,
} from "steinflow";
import { assertClose, assertEqual, float64, mismatch } from "../support/assertions.js";

const forward = (f) => (x) => jvp(f, [x], [onesLike(x)])[1];

/** Each turns a scalar function into itself. */
const identities = {
  jit,
  checkpoint,
  vmap: (f) => (x) => vmap(f)(stack([x.mul(2), x])).get(1),
  scan: (f) => (x) => scan(([z]) => [[z, f(z)], null], [x, 0], { length: 2 })[0][1],
  scanClosure: (f) => (x) =>
    scan((sum, w) => [sum.add(f(x.mul(w))), null], 0, float64([1, 5]), { limit: 1 })[0],
  cond: (f) => (x) => cond(x.lt(100), f, (z) => z.sqrt(), x),
  whileLoop: (f) => (x) =>
    whileLoop(
      ([k]) => k.lt(x.sign()),
      ([k, z]) => [k.add(1), f(z)],
      [0, x],
      { maxSteps: 2 },
    )[1],
  pairwise: (f) => (x) =>
    pairwise((a, b) => f(a.add(b)).div(2), stack([x.div(2)]), stack([x, x]).div(2)).sum(),
  customJvp: (f) => customJvp(f, (primals, tangents) => jvp(f, primals, tangents)),
  customVjp: (f) =>
    customVjp(
      f,
      (x) => [f(x), x],
      (x, w) => vjp(f, x)[1](w),
    ),
};
const derivatives = { grad, forward };

test("transformations nest in any order", async (t) => {
  // The k-th derivative of x·eˣ is (x + k)·eˣ.
  const layers = fc
    .tuple(
      fc.array(fc.constantFrom(...Object.keys(identities)), { minLength: 2, maxLength: 4 }),
      fc.array(fc.constantFrom(...Object.keys(derivatives)), { minLength: 1, maxLength: 3 }),
    )
    .chain(([a, b]) => fc.shuffledSubarray([...a, ...b], { minLength: a.length + b.length }));
  const property = fc.asyncProperty(layers, async (names) => {
    const f = names.reduce(
      (g, name) => (identities[name] ?? derivatives[name])(g),
      (x) => x.mul(x.exp()),
    );
    const order = names.filter((name) => name in derivatives).length;
    const problem = await mismatch(f(float64(0.3)), (0.3 + order) * Math.exp(0.3));
    if (problem) throw new Error(problem);
  });
  const numRuns = 60 * Number(process.env.STEINFLOW_RUNS ?? 1);
  await t.notThrowsAsync(fc.assert(property, { seed: 1, numRuns, includeErrorInReport: true }));
});

test("an inner derivative does not see an outer variable vary", async (t) => {
  for (const outer of [grad, forward]) {
    for (const inner of [grad, forward]) {
      await assertEqual(t, outer((x) => x.mul(inner((y) => x.add(y))(float64(1))))(float64(1)), 1);
      await assertEqual(t, outer((x) => x.mul(inner((y) => x.add(y))(x)))(float64(1)), 1);
      await assertEqual(t, outer((x) => x.mul(inner((y) => x.mul(y))(x)))(float64(3)), 6);
    }
  }
});

// f = x²y + sin(yz), with its Hessian worked by hand.
const [x, y, z] = [0.5, -1.5, 2];
const point = float64([x, y, z]);
const f = (p) =>
  p
    .get(0)
    .square()
    .mul(p.get(1))
    .add(p.get(1).mul(p.get(2)).sin());
const [sin, cos] = [Math.sin(y * z), Math.cos(y * z)];
const expected = [
  [2 * y, 2 * x, 0],
  [2 * x, -z * z * sin, cos - y * z * sin],
  [0, cos - y * z * sin, -y * y * sin],
];
const expectedTrace = expected[0][0] + expected[1][1] + expected[2][2];

test("one Hessian, computed in many ways", async (t) => {
  const basis = eye(3, { dtype: "float64" });
  const modes = ["forward", "reverse"];
  const ways = [
    hessian(f),
    jit(hessian(jit(f))),
    hessian(checkpoint(f)),
    ...modes.flatMap((a) => modes.map((b) => jacobian(jacobian(f, { mode: a }), { mode: b }))),
    (p) => vmap((v) => hvp(f, p, v))(basis),
    (p) => vmap(vjp(grad(f), p)[1])(basis)[0],
    (p) => scan((_, v) => [null, grad((q) => jvp(f, [q], [v])[1])(p)], null, basis)[1],
    (p) => vmap(hessian(f))(stack([p.neg(), p])).get(1),
  ];
  for (const way of ways) await assertClose(t, way(point), expected);
  await assertClose(t, laplacian(f)(point), expectedTrace);
  await assertClose(t, divergence(grad(f))(point), expectedTrace);
  await assertClose(
    t,
    laplacian(({ a, b }) => f(stack([a, ...b])))({ a: point.get(0), b: point.slice(1, 3) }),
    expectedTrace,
  );
});

test("Hutchinson's estimate has the right mean and variance", async (t) => {
  const [count, probes] = [4000, 2];
  const estimates = vmap((key) => laplacian(f, { key, probes })(point))(random.split(random.key(0), count));
  // With random signs, one probe has the variance 2 Σ_{i≠j} H²ᵢⱼ.
  const variance = (4 * (expected[0][1] ** 2 + expected[1][2] ** 2)) / probes;
  await assertClose(t, estimates.mean(), expectedTrace, { absolute: 4 * Math.sqrt(variance / count) });
  await assertClose(t, estimates.variance(), variance, { relative: 0.1 });
  await assertClose(t, divergence((p) => p.square(), { key: random.key(0) })(point), 2 * (x + y + z));
});

test("a Jacobian of trees has a tree of inputs at each output", async (t) => {
  for (const mode of ["forward", "reverse"]) {
    const blocks = jacobian(({ a, b }) => [a.mul(b), b.square()], { mode })({
      a: float64([1, 2]),
      b: float64(3),
    });
    await assertEqual(t, blocks[0].a, [
      [3, 0],
      [0, 3],
    ]);
    await assertEqual(t, blocks[0].b, [1, 2]);
    await assertEqual(t, blocks[1].a, [0, 0]);
    await assertEqual(t, blocks[1].b, 6);
  }
});

test("argnums, hasAux and stopGradient", async (t) => {
  const g = (a, label, b) => [a.mul(stopGradient({ a }).a).mul(b), { label, twice: b.mul(2) }];
  const [[value, aux], [toB, toA]] = valueAndGrad(g, { argnums: [2, 0], hasAux: true })(2, "kept", 5);
  await assertEqual(t, stack([value, aux.twice, toB, toA]), [20, 10, 4, 10]);
  t.is(aux.label, "kept");
  const [gradient, { twice }] = grad(g, { hasAux: true })(2, "", float64(5));
  await assertEqual(t, stack([gradient, twice]), [10, 10]);
});

test("vmap takes an axis, or none, for each part of its arguments", async (t) => {
  const matrix = float64([
    [1, 2, 3],
    [4, 5, 6],
  ]);
  const g = ({ column, weights }, power) => column.dot(weights).pow(power);
  await assertClose(
    t,
    vmap(g, [{ column: -1, weights: null }, null])({ column: matrix, weights: float64([1, 1]) }, 2),
    [25, 49, 81],
  );
});
