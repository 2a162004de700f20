// Sizes at which kernels are tiled, split and merged, and routines take several passes. The suite's are too small.
import test from "ava";
import {
  cond,
  full,
  grad,
  linalg,
  medianSquaredDistance,
  pairwise,
  scan,
  steinDirection,
  tensor,
  vmap,
  where,
  whileLoop,
} from "steinflow";
import { mismatch } from "../../support/assertions.js";
import { draw, uniformStream } from "../../support/draws.js";
import { computed, computedByReference } from "../../support/reference.js";
import { countedIn, useWebGpu } from "../../support/webgpu.js";

useWebGpu({ defaultLimits: true });

const gaussian = (x, y) => x.sub(y).square().sum().neg().exp();
const identity = (n) =>
  tensor(Array.from({ length: n }, (_, i) => Array.from({ length: n }, (_, j) => Number(i === j))));

/** Each takes sources of uniform floats and of whole numbers. Results of whole numbers must be exact. */
const exactCases = {
  "a matrix product with ragged tiles": (_, whole) => whole([70, 45]).matmul(whole([45, 37])),
  "a batched product of transposes": (_, whole) =>
    whole([3, 33, 20])
      .transpose([0, 2, 1])
      .matmul(whole([17, 33]).transpose()),
  "a product split along its long inner axis": (_, whole) => whole([9, 3001]).matmul(whole([3001, 10])),
  "a matrix times a vector, and a vector times a matrix": (_, whole) =>
    whole([130])
      .matmul(whole([130, 300]))
      .add(whole([300, 70]).matmul(whole([70]))),
  "sums of rows, of columns and of everything": (_, whole) =>
    [0, 1, undefined].map((axis) => whole([301, 1001]).sum(axis)),
  "a sum that shares the dispatch of its terms": (_, whole) => {
    const terms = whole([20_001]).square();
    return [terms, terms.sum(), terms.max()];
  },
  "extrema over two axes that do not join": (_, whole) => [
    whole([90, 3, 70], 1e6).max([0, 2]),
    whole([90, 3, 70], 1e6).astype("int32").min([0, 2]),
  ],
  "running sums over three levels of blocks": (_, whole) => [
    whole([2, 5000, 3]).cumsum(1),
    whole([4161]).astype("int32").cumsum(0, { reverse: true }),
  ],
  "stable sorts with an odd and an even number of merges": (_, whole) => [
    whole([3, 500], 20).argsort(1),
    whole([1000], 50).astype("uint32").argsort(),
    where(whole([65]).gt(2), NaN, whole([65])).argsort(),
  ],
  "scatter-add, with collisions and over several rounds": (_, whole) =>
    whole([7, 2]).scatterAdd(whole([40_000], 3).add(3), whole([40_000, 2])),
  "the median distance and its gradient, with ties and coincident points": (_, whole) => [
    grad(medianSquaredDistance)(whole([300, 2], 9)),
    vmap(grad(medianSquaredDistance))(
      whole([3, 41, 1], 9)
        .gt(6)
        .astype("float32")
        .mul(whole([41, 1], 9)),
    ),
  ],
};

const floatCases = {
  "pairwise sums split over j": (real) =>
    pairwise((x, y) => y.mul(gaussian(x, y)), real([70, 3]), real([700, 3])),
  "pairwise sums of many clouds": (real) => vmap((xs) => pairwise(gaussian, xs, xs))(real([9, 67, 2])),
  "pairwise logsumexp": (real) =>
    pairwise((x, y) => x.dot(y), real([65, 4]), real([130, 4]), { reduce: "logsumexp" }),
  "pairwise sums of few rows, with many results each": (real) =>
    pairwise((x, y) => x.mul(y).abs(), real([3, 35]), real([200, 35])),
  "the gradient of a pairwise maximum, which compares values from two shaders": (real) => {
    const ys = real([90, 3]);
    return grad((xs) => pairwise((x, y) => x.dot(y).mul(0.7).add(y.get(0)), xs, ys, { reduce: "max" }).sum())(
      real([70, 3]),
    );
  },
  "the Stein direction of coincident particles": () =>
    [1, 5].map((n) => steinDirection(full([n, 1], 2), (x) => x.square().sum().mul(-0.5))),
  "the median distance of many points": (real) => medianSquaredDistance(real([301, 5])),
  "Cholesky factors and triangular solves": (real) =>
    [
      [37, 3],
      [2, 70],
    ].flatMap(([count, n]) => {
      const lower = linalg.cholesky(real([count, n, n]).add(identity(n).mul(3 * n)));
      const b = real([count, n, 5]);
      return [
        lower,
        linalg.solveTriangular(lower, b),
        linalg.solveTriangular(lower.transpose([0, 2, 1]), b, { lower: false }),
      ];
    }),
  "Cholesky factors beside matrices that have none": () =>
    linalg.cholesky(
      tensor([4, 2, 2, 10, 1, 2, 2, 1, 1, Infinity, 0, 1, 1, 0, 0, 0, 9, 0, 0, 1], { shape: [5, 2, 2] }),
    ),
  "the gradient of a Gaussian log density in its covariance": (real) => {
    const y = real([6]);
    return grad((a) => {
      const lower = linalg.cholesky(a);
      return linalg.solveTriangular(lower, y).square().sum().add(lower.diagonal().log().sum());
    })(real([6, 6]).add(identity(6).mul(12)));
  },
  "a loop of unknown length inside a branch inside a scan": (real) => {
    const shrink = (x) =>
      whileLoop(
        (z) => z.abs().sum().gt(1),
        (z) => z.mul(0.8),
        x,
      );
    const step = (carry, x) => [cond(x.sum().gt(0), shrink, (z) => z.add(x), carry.add(x)), carry];
    return scan(step, real([100]), real([6, 100]));
  },
};

for (const [cases, tolerance] of [
  [exactCases, 0],
  [floatCases, 2e-5],
]) {
  for (const [name, f] of Object.entries(cases)) {
    test.serial(`${name}: as the reference`, async (t) => {
      const build = () => {
        const next = uniformStream(name.length);
        const real = (shape) => draw(next, { shape, dtype: "float32" });
        const whole = (shape, high = 4) =>
          draw(next, { shape, low: -high, high, dtype: "int32" }).astype("float32");
        return [f(real, whole)].flat();
      };
      const expected = computedByReference(build);
      const { wasmTransfers } = await countedIn(async () => {
        for (const [k, x] of computed(build).entries()) {
          t.is(
            await mismatch(x, expected[k], { relative: tolerance, absolute: tolerance }),
            null,
            `result ${k}`,
          );
        }
      });
      t.is(wasmTransfers, 0);
    });
  }
}

test.serial("the other factorisations pass through WASM, and are counted", async (t) => {
  const a = tensor([
    [2, 1],
    [1, 2],
  ]).mul(2);
  const { wasmTransfers } = await countedIn(async () => {
    const total = linalg
      .eigh(a)[0]
      .add(linalg.solve(a, tensor([6, 6])))
      .add(linalg.logdet(a));
    t.is(await mismatch(total, [3 + Math.log(12), 7 + Math.log(12)], { relative: 1e-6 }), null);
  });
  t.is(wasmTransfers, 3);
});

test.serial("powers, sines and cosines hold where WGSL's own promise nothing", async (t) => {
  const next = uniformStream(7);
  const floats = (f) => Float32Array.from({ length: 4000 }, f);
  const sign = () => (next() < 0.5 ? -1 : 1);
  const check = async (actual, expected, units) =>
    t.is(await mismatch(actual, [...expected], { relative: units * 2 ** -23 }), null);

  const angles = floats(() => sign() * 2 ** (13 + 114 * next()));
  await check(tensor(angles).sin(), angles.map(Math.sin), 3);
  await check(tensor(angles).cos(), angles.map(Math.cos), 3);

  // Half the bases are near 1, where the exponents are huge.
  const bases = floats((_, k) =>
    k % 2 ? 2 ** (sign() * 100 * next()) : 1 + sign() * 2 ** (-1 - 20 * next()),
  );
  const exponents = bases.map((x) => (sign() * (5 + 80 * next())) / Math.log(x));
  await check(
    tensor(bases).pow(tensor(exponents)),
    bases.map((x, k) => x ** exponents[k]),
    4,
  );

  const [wholes, counts] = [floats(() => Math.floor(16 * next()) - 8), floats(() => Math.floor(9 * next()))];
  await check(
    tensor(wholes).pow(tensor(counts)),
    wholes.map((x, k) => x ** counts[k]),
    0,
  );
  await check(tensor([1e38, -3e38]).div(tensor(2e38)), [0.5, -1.5], 3);
});

test.serial(
  "quotients and roots are rounded correctly, even where WGSL's own are two units off",
  async (t) => {
    const { prototype } = (await import("webgpu")).globals.GPUDevice;
    const { createShaderModule } = prototype;
    t.teardown(() => Object.assign(prototype, { createShaderModule }));
    let spoiled = 0;
    const spoil = (_, header, value) => {
      spoiled++;
      return `${header} return bitcast<f32>(bitcast<u32>(${value}) ^ 2u); }`;
    };
    prototype.createShaderModule = function ({ code }) {
      return createShaderModule.call(this, {
        code: code.replace(/(fn rough[^{]*\{)\s*return ([^;]*);\s*\}/g, spoil),
      });
    };
    const next = uniformStream(3);
    const [a, b] = [0, 1].map(() => Float32Array.from({ length: 5000 }, () => 1 + Math.floor(300 * next())));
    const products = a.map((x, k) => x * b[k]);
    t.deepEqual(await tensor(products).div(tensor(b)).data(), a);
    t.deepEqual(
      await tensor(a).div(tensor(b)).data(),
      a.map((x, k) => x / b[k]),
    );
    t.deepEqual(await tensor(products).sqrt().data(), products.map(Math.sqrt));
    t.true(spoiled >= 3);
  },
);
