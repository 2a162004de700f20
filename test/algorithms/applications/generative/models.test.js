import test from "ava";
import {
  concat,
  estimators,
  generative,
  grad,
  kernels,
  linspace,
  optim,
  random,
  tensor,
  vmap,
  zeros,
} from "steinflow";
import { assertClose, assertRefused, float64 } from "../../../support/assertions.js";

const wide = { dtype: "float64" };
const column = (values) => float64(values).reshape([-1, 1]);
const normal = (seed, shape, options) => random.normal(random.key(seed), shape, options);
const one = () => float64(1);
const logNormal = (y, mean, sd) => -0.5 * ((y - mean) / sd) ** 2 - Math.log(sd * Math.sqrt(2 * Math.PI));

test("kcef with the kernel yy′ shrinks the base's mean to ȳ/(1 + λ), and samples it", async (t) => {
  const options = {
    kernel: (a, b) => a.dot(b),
    inputKernel: one,
    regularization: 0.5,
    base: { mean: 0, sd: 2 },
  };
  const learned = await estimators.kcef(options).fit(zeros([3, 1]), column([1, 2, 6]));
  await assertClose(
    t,
    learned.logLikelihood(zeros([2, 1]), column([0, 3])),
    [logNormal(0, 2, 2), logNormal(3, 2, 2)],
    { relative: 1e-6 },
  );
  await assertClose(t, learned.given(tensor([0])).score(float64([0])), [0.5]);
  const draws = learned.sample(random.key(0), zeros([2000, 1]), { steps: 3 });
  await assertClose(t, concat([draws.mean(0), draws.variance(0).sqrt()]), [2, 2], { absolute: 0.15 });
});

test("kcef solves Theorem 1: β = −∇T/(nλ), and a large λ leaves the base", async (t) => {
  const [xs, ys] = [normal(0, [6, 1], wide), normal(1, [6, 2], wide)];
  const options = {
    kernel: kernels.rbf({ bandwidth: 2 }),
    inputKernel: kernels.rbf({ bandwidth: 3 }),
    base: { mean: 0, sd: 2 },
  };
  const learned = await estimators.kcef({ ...options, regularization: 0.1 }).fit(xs, ys);
  // With that β, T = −Σ k_X [s·∇k + Δk]/(nλ) for the fitted scores s. Here ∇k = (y − Y)k and Δk = (‖y − Y‖² − 2)k.
  const scores = learned.evaluate(xs, ys);
  const [x, y] = [float64([0.3]), float64([0.5, -1])];
  const tilt = (at) => {
    const r = at.sub(ys);
    const squares = r.square().sum(1);
    const k = squares.div(-2).sub(xs.sub(x).square().sum(1).div(3)).exp();
    return scores
      .mul(r)
      .sum(1)
      .add(squares)
      .sub(2)
      .dot(k)
      .div(-6 * 0.1);
  };
  await assertClose(t, learned.given(x).score(y), grad(tilt)(y).sub(y.div(4)), { relative: 1e-10 });
  const flat = await estimators.kcef({ ...options, regularization: 1e12 }).fit(xs, ys);
  await assertClose(t, flat.given(x).logDensity(y), logNormal(0.5, 0, 2) + logNormal(-1, 0, 2), {
    relative: 1e-9,
  });
});

test("the factorised family tunes itself, is normalised, and draws the dependence", async (t) => {
  const curve = (seed, n) => {
    const [x, noise] = [normal(seed, [n, 1], wide), normal(seed + 1, [n, 1], wide)];
    const truth = x
      .square()
      .add(noise.square())
      .mean()
      .mul(-0.5)
      .sub(Math.log(2 * Math.PI * 0.3 * 100));
    return { rows: concat([x.mul(100), x.mul(2).sin().add(noise.mul(0.3))], 1), truth };
  };
  const learned = await estimators.factorizedKcef().fit(curve(0, 150).rows);
  const { rows, truth } = curve(2, 200);
  // Independent columns would lose 0.9.
  await assertClose(t, vmap(learned.logDensity)(rows).mean(), truth, { absolute: 0.3 });
  const slice = learned.conditionals[1].given(float64([50]));
  await assertClose(
    t,
    vmap(slice.logDensity)(linspace(-10, 10, 401, wide).reshape([-1, 1]))
      .exp()
      .sum()
      .mul(0.05),
    1,
    { relative: 1e-6 },
  );
  const [x, y] = learned.sample(random.key(0), 200, { steps: 2 }).transpose();
  t.true((await y.sub(x.div(50).sin()).abs().median().item()) < 0.35);
});

test("kcef ignores a constant input, holds out repeats together, and refuses what has no density", async (t) => {
  const [xs, ys] = [normal(0, [12, 1], wide), normal(1, [12, 1], wide)];
  const learn = (inputs, outputs) => estimators.kcef({ iterations: 0 }).fit(inputs, outputs);
  const padded = (value) => concat([xs, zeros([12, 1], wide).add(value)], 1);
  const [plain, constant] = [await learn(xs, ys), await learn(padded(7), ys)];
  await assertClose(t, constant.logLikelihood(padded(9), ys), plain.logLikelihood(xs, ys), {
    relative: 1e-8,
  });
  await assertClose(
    t,
    (await learn(concat([xs, xs]), concat([ys, ys]))).settings.regularization,
    plain.settings.regularization,
  );
  await t.throwsAsync(learn(xs.slice(0, 5), ys.slice(0, 5)), {
    code: "shape",
    message: /at least 10 distinct/,
  });
  await t.throwsAsync(learn(xs, ys.mul(0)), { code: "argument", message: /constant/ });
  await t.throwsAsync(learn(xs.log(), ys), { code: "non-finite", message: /of the inputs/ });
  await t.throwsAsync(learn(xs, ys.slice(1)), { code: "shape", message: /one row for each/ });
  await t.throwsAsync(estimators.factorizedKcef({ parents: [[1], []] }).fit(concat([xs, ys], 1)), {
    message: /earlier ones/,
  });
  assertRefused(t, () => plain.logLikelihood(padded(0), ys), "shape", /\[n, 1\]/);
});

const shift = { init: () => zeros([2]), apply: (params, z) => z.add(params) };
const linear = { init: () => tensor([0.1, 0.1]), apply: (params, x) => x.dot(params) };

test("both GANs move a generator onto the samples", async (t) => {
  const samples = normal(0, [2000, 2]).add(tensor([1, -2]));
  for (const objective of ["smmd", "swgan"]) {
    const optimizers = {
      optimizer: optim.adam(optim.cosineDecay(0.05, { iterations: 300 }), { beta1: 0.5 }),
      // Without decay a linear critic grows until it is too slow to turn.
      criticOptimizer: optim.adamw(0.05, { weightDecay: 1, beta1: 0.5 }),
    };
    const { params } = await generative.trainGan(samples, {
      objective,
      generator: shift,
      critic: linear,
      iterations: 300,
      batchSize: 32,
      ...optimizers,
    });
    await assertClose(t, params.generator, [1, -2], { absolute: 0.25 }, objective);
  }
});

test("an energy reweights a fixed base into the samples, with either bound and sampler", async (t) => {
  const samples = normal(0, [4000, 2]).add(tensor([0.8, 0]));
  for (const [objective, sampler] of [
    ["fenchel", "kla"],
    ["donsker-varadhan", "ula"],
  ]) {
    const optimizers = {
      optimizer: optim.sgd(0),
      criticOptimizer: optim.adam(optim.cosineDecay(0.03, { iterations: 500 })),
    };
    const model = await generative.trainGebm(samples, {
      objective,
      generator: shift,
      energy: linear,
      penalty: 0,
      iterations: 100,
      ...optimizers,
    });
    await assertClose(t, model.params.critic, [-0.8, 0], { absolute: 0.07 }, objective);
    await assertClose(t, model.logNormalizer, 0.32, { absolute: 0.07 });
    await assertClose(
      t,
      model.sample(random.key(0), 2000, { sampler, steps: 100, stepSize: 0.1 }).mean(0),
      [0.8, 0],
      { absolute: 0.12 },
    );
  }
  const optimizer = optim.adam(optim.cosineDecay(0.03, { iterations: 200 }));
  const { params } = await generative.trainGebm(samples, {
    generator: shift,
    energy: linear,
    iterations: 200,
    optimizer,
    criticOptimizer: optim.adam(0.02),
  });
  await assertClose(t, params.generator, [0.8, 0], { absolute: 0.1 });
});

test("the default GAN keeps a constant column, and training refuses bad input", async (t) => {
  const samples = tensor([
    [1, 0.1],
    [1, 0.1],
    [3, 0.1],
  ]);
  const gan = await generative.trainGan(samples, { iterations: 2, batchSize: 4 });
  await assertClose(t, gan.sample(random.key(0), 3).slice(1, 2, 1), samples.slice(1, 2, 1));
  await t.throwsAsync(generative.trainGan(samples.slice(2)), { code: "shape", message: /at least 2/ });
  await t.throwsAsync(generative.trainGebm(samples.sub(2).log()), { code: "non-finite", message: /row 0/ });
  await t.throwsAsync(generative.trainGan(zeros([5, 1]), { generator: shift }), {
    code: "shape",
    message: /the generator must map/,
  });
  await t.throwsAsync(generative.trainGebm(samples, { signal: AbortSignal.abort() }), { name: "AbortError" });
  const broken = { ...linear, apply: (params, x) => x.dot(params).sqrt() };
  await t.throwsAsync(generative.trainGebm(samples, { energy: broken }), {
    code: "non-finite",
    message: /iteration 1/,
  });
});

test("a conditional density that puts its mass away from its samples says so", async (t) => {
  const [x, noise] = random.normal(random.key(3), [2, 60, 1]);
  const y = x.add(noise.mul(0.5)).mul(100);
  const codesOf = async (regularization) => {
    const [kernel, inputKernel] = [1e4, 1].map((bandwidth) => kernels.rbf({ bandwidth }));
    const { warnings } = await estimators.kcef({ kernel, inputKernel, regularization }).fit(x, y);
    return warnings.map(({ code }) => code);
  };
  t.deepEqual(await codesOf(1e-12), ["poor-fit"]);
  t.deepEqual(await codesOf(1e-5), []);
  // So much regularisation leaves the base density itself.
  t.deepEqual(await codesOf(1e6), []);
});
