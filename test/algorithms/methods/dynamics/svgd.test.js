import test from "ava";
import { full, grad, kernels, run, steinDirection, svgd, unroll } from "steinflow";
import { assertClose } from "../../../support/assertions.js";
import { cloud, double, standardNormal } from "../../stein-support.js";

for (const n of [1, 2, 5]) {
  test(`${n} particle(s) at one point follow the score, with finite gradients`, async (t) => {
    const particles = full([n, 1], 2, { dtype: "float64" });
    await assertClose(t, kernels.medianBandwidth(particles), 1);
    await assertClose(t, steinDirection(particles, standardNormal), new Array(n).fill(-2));
    await assertClose(
      t,
      grad((x) => steinDirection(x, standardNormal).sum())(particles),
      new Array(n).fill(-1),
    );
  });
}

test("when most particles coincide, the bandwidth comes from the others", (t) =>
  assertClose(t, kernels.medianBandwidth(double([[1], [1], [1], [1], [4]])), 9 / Math.log(5)));

test("two particles on N(0, 1) settle at ±√(ln 2)", async (t) => {
  const { particles } = await run(svgd(standardNormal, { stepSize: 0.5 }), double([[-1], [3]]), {
    steps: 200,
  });
  await assertClose(t, particles, [-Math.sqrt(Math.LN2), Math.sqrt(Math.LN2)], { relative: 1e-9 });
});

test("200 particles in one dimension get the variance right", async (t) => {
  const { particles, warnings } = await run(
    svgd(standardNormal),
    cloud(0, [200, 1], "float32").mul(0.3).add(2),
    { steps: 400 },
  );
  await assertClose(t, particles.mean(), 0, { absolute: 0.02 });
  await assertClose(t, particles.variance(), 1, { relative: 0.05 });
  t.deepEqual(warnings, []);
});

test("20 particles in 100 dimensions shrink, and the run says so", async (t) => {
  const { particles, warnings } = await run(
    svgd(standardNormal, { stepSize: 1 }),
    cloud(0, [20, 100], "float32"),
    { steps: 300 },
  );
  t.true((await particles.variance(0).mean().item()) < 0.1);
  t.like(warnings, [{ code: "too-few-particles" }]);
});

test("a stepSize of null is one that is left out", async (t) => {
  const after = (options) => unroll(svgd(standardNormal, options), double([[3]]), 1);
  // AdaGrad's first move is its rate, whatever the slope. A plain step of 1 would end at 0.
  await assertClose(t, after({ stepSize: null }), [[2.5]], { absolute: 1e-6 });
});

test("one particle does gradient descent, cycling through a vector of step sizes", (t) =>
  assertClose(
    t,
    unroll(svgd(standardNormal, { stepSize: double([0.5, 0.25]) }), double([[1]]), 3),
    0.5 * 0.75 * 0.5,
  ));

test("equal step sizes give plain SVGD", (t) => {
  const after = (stepSize) => unroll(svgd(standardNormal, { stepSize }), cloud(0, [6, 2]), 7);
  return assertClose(t, after(double([0.3, 0.3, 0.3])), after(0.3));
});

test("the gradient of x_T² in step t is −2λx_T² / (1 − ε_t λ), and 0 beyond the limit", async (t) => {
  const [precision, sizes] = [3, [0.1, 0.5, 0.2, 0.05]];
  const target = (x) => standardNormal(x).mul(precision);
  for (const depth of [4, 2]) {
    const limit = double(depth).astype("int32");
    const loss = (stepSize) =>
      unroll(svgd(target, { stepSize }), double([[2]]), 4, { limit })
        .square()
        .sum();
    const end = sizes.slice(0, depth).reduce((x, size) => x * (1 - size * precision), 2);
    const expected = sizes.map((size, k) =>
      k < depth ? (-2 * precision * end ** 2) / (1 - size * precision) : 0,
    );
    await assertClose(t, grad(loss)(double(sizes)), expected);
  }
});
