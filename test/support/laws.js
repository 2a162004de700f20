import test from "ava";
import fc from "fast-check";
import { grad, jvp, stack, tensor, vjp, vmap } from "steinflow";
import { mismatch } from "./assertions.js";
import { suite } from "./backend.js";
import { draw, uniformStream } from "./draws.js";
import { computed, computedByReference } from "./reference.js";

/*
 * A case is { name, f, inputs, sizes?, tolerance? }.
 * - `inputs(a, b, c)` takes three sizes and lists f's arguments as { shape, low?, high?, dtype? }. Elements are
 *   uniform from low to high (−2 to 2). Arguments without a dtype are floats, and are differentiated.
 * - `f` returns one tensor.
 * - `sizes` are the sizes to choose from, and `tolerance` is how closely float32 back ends must agree.
 */
const SIZES = [0, 1, 2, 3, 5, 7];
const STEP = 1e-6;

/** The case as a function of its float arguments alone, with a point and a source of directions. */
function instantiate({ f, inputs }, sizes, seed, floatType = "float64") {
  const next = uniformStream(seed);
  const specs = inputs(...sizes);
  const all = specs.map((spec) => draw(next, spec, floatType));
  const free = specs.flatMap((spec, k) => (spec.dtype ? [] : [k]));
  return {
    point: free.map((k) => all[k]),
    g: (xs) => f(...all.map((x, k) => xs[free.indexOf(k)] ?? x)).astype(floatType),
    like: ({ shape }) => draw(next, { shape, low: -1, high: 1 }, floatType),
  };
}

const inner = (xs, ys) =>
  xs.reduce((total, x, k) => total.add(x.mul(ys[k]).sum()), tensor(0, { dtype: "float64" }));

async function requireAgreement(what, actual, expected, tolerance) {
  const problem = await mismatch(actual, expected, { relative: tolerance, absolute: tolerance });
  if (problem) throw new Error(`${what}: ${problem}`);
}

/** Each derivative, taken in either mode, is the central difference of the one before it. */
async function derivativesMatchDifferences(example, sizes, seed) {
  const { point, g, like } = instantiate(example, sizes, seed);
  if (point.length === 0) return;
  const weights = like(g(point));
  let lower = (xs) => inner([g(xs)], [weights]);
  for (let order = 1; order <= 3; order++) {
    const [h, direction] = [lower, point.map(like)];
    const isForward = (seed >> order) & 1;
    const higher = (xs) => (isForward ? jvp(h, [xs], [direction])[1] : inner(grad(h)(xs), direction));
    const at = (step) => h(point.map((x, k) => x.add(direction[k].mul(step))));
    const [exact, estimate] = computedByReference(() => [
      higher(point),
      at(STEP)
        .sub(at(-STEP))
        .div(2 * STEP),
    ]);
    await requireAgreement(`order ${order}`, exact, estimate, 1e-6);
    lower = higher;
  }
}

/** ⟨Jv, w⟩ = ⟨v, Jᵀw⟩. */
async function transposeIsAdjoint(example, sizes, seed) {
  const { point, g, like } = instantiate(example, sizes, seed);
  const [v, w] = [point.map(like), like(g(point))];
  const [forward, backward] = computedByReference(() => [
    inner([jvp(g, [point], [v])[1]], [w]),
    inner(v, vjp(g, point)[1](w)[0]),
  ]);
  await requireAgreement("inner products", forward, backward, 1e-11);
}

/** vmap equals a loop, whichever arguments are mapped. */
async function vmapIsLoop({ f, inputs }, sizes, seed) {
  const next = uniformStream(seed);
  const specs = inputs(...sizes);
  if (specs.length === 0) return;
  for (let mask = 1; mask < 2 ** specs.length; mask++) {
    const count = [3, 1, 2, 0][Math.abs(seed + mask) % 4];
    const axes = specs.map((_, k) => ((mask >> k) & 1 ? 0 : null));
    const args = specs.map((spec, k) =>
      draw(next, axes[k] === 0 ? { ...spec, shape: [count, ...spec.shape] } : spec),
    );
    const example = (i) => args.map((x, k) => (axes[k] === 0 ? x.get(i) : x));
    const loop = () =>
      count === 0
        ? stack([f(...specs.map((spec) => draw(next, spec)))]).slice(0, 0)
        : stack(Array.from({ length: count }, (_, i) => f(...example(i))));
    const [mapped, looped] = computedByReference(() => [vmap(f, axes)(...args), loop()]);
    await requireAgreement(`inAxes ${JSON.stringify(axes)}`, mapped, looped, 1e-12);
  }
}

/** The default back end gives the reference's value and gradient. */
async function compiledIsReference(example, sizes, seed) {
  const floatType = suite.floatTypes.at(seed % suite.floatTypes.length);
  const build = () => {
    const { point, g, like } = instantiate(example, sizes, seed, floatType);
    const [value, pullBack] = vjp(g, point);
    return [value, ...pullBack(like(value))[0]];
  };
  const [actual, expected] = [computed(build), computedByReference(build)];
  const tolerance = floatType === "float64" ? 1e-11 : (example.tolerance ?? 3e-5);
  for (const [k, x] of actual.entries())
    await requireAgreement(`${floatType} result ${k}`, x, expected[k], tolerance);
}

/** The first three are laws of the reference, which the last carries over to a back end. */
const allLaws = { derivativesMatchDifferences, transposeIsAdjoint, vmapIsLoop, compiledIsReference };

/** Declares one test for each case, which checks every law. STEINFLOW_RUNS asks for a longer search. */
export function testLaws(cases) {
  const laws = suite.isOnWebGpu ? { compiledIsReference } : allLaws;
  for (const [index, example] of cases.entries()) {
    test(`${example.name} obeys the laws`, async (t) => {
      const choices = example.sizes ?? SIZES;
      const size = fc.constantFrom(...choices);
      // Every case meets the smallest sizes and three different large ones, in both precisions.
      const largest = [-3, -2, -1].map((k) => choices.at(k) ?? choices[0]);
      const examples = [
        [[choices[0], largest[0], choices[1] ?? choices[0]], 4],
        [largest, 10],
        [largest.toReversed(), 5],
      ].slice(suite.isBrief ? -1 : 0);
      const numRuns = examples.length + Number(process.env.STEINFLOW_RUNS ?? (suite.isOnWebGpu ? 0 : 2));
      for (const [name, law] of Object.entries(laws)) {
        const property = fc.asyncProperty(fc.tuple(size, size, size), fc.noBias(fc.nat()), (sizes, seed) =>
          law(example, sizes, seed),
        );
        const settings = { seed: index, numRuns, examples, endOnFailure: true, includeErrorInReport: true };
        await t.notThrowsAsync(fc.assert(property, settings), name);
      }
    });
  }
}
