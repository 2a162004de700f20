import test from "ava";
import {
  concat,
  counters,
  createMap,
  defineModel,
  dist,
  jit,
  learnSampler,
  loadSampler,
  param,
  random,
  stack,
  targets,
  tensor,
  vmap,
} from "steinflow";
import { assertClose } from "../../../support/assertions.js";

const well = (x) => x.square().mul(6).sub(x.square().square()).add(x.div(2)).sum();
const initial = (key) => random.normal(key, [64, 1]);

test("where its first method gives modes the wrong weights, the default takes a map", async (t) => {
  const sampler = await learnSampler(well, { initial, steps: 8, iterations: 60 });
  t.like(sampler, { method: "mapped", warnings: { length: 0 } });
  const loaded = loadSampler(JSON.stringify(await sampler.save()), { target: well });
  const clouds = vmap((key) => loaded.apply(initial(key)))(random.split(random.key(1), 40));
  // By quadrature.
  await assertClose(t, clouds.gt(0).mean(), 0.8443, { absolute: 0.04 });
  const [warning] = await sampler.check(clouds.get(0).neg());
  t.regex(warning.message, /near \[1\.\d\] has 1\d% of them, where 8\d% belong.*"annealed"/);
});

test("a method that was asked for by name is kept, and warns", async (t) => {
  const sampler = await learnSampler(well, { initial, steps: 8, iterations: 20, method: "preconditioned" });
  t.like(sampler, { method: "preconditioned", warnings: [{ code: "poor-fit" }] });
  t.throws(() => sampler.weighted(random.key(0), 4), { message: /method: "annealed"/ });
});

test("where no map can be fitted, the default keeps its first method, and warns", async (t) => {
  const reference = random.normal(random.key(0), [500, 1]).add(50);
  const nowhereFinite = { score: (x) => x.neg(), logDensity: (x) => x.sum().add(Number.NaN) };
  for (const target of [{ score: (x) => x.neg() }, nowhereFinite]) {
    const sampler = await learnSampler(target, { initial, steps: 2, iterations: 2, reference });
    t.like(sampler, { method: "preconditioned", warnings: [{ code: "poor-fit" }] });
  }
});

test("check passes exact draws, and names what is off in others", async (t) => {
  const target = targets.gaussian([1, -1], {
    covariance: [
      [1, 0.999],
      [0.999, 1],
    ],
  });
  const reference = target.sample(random.key(0), 4000);
  const start = (key) => random.normal(key, [8, 2]);
  const sampler = await learnSampler(target, {
    initial: start,
    steps: 1,
    iterations: 0,
    method: "dusvgd",
    reference,
  });
  const draws = target.sample(random.key(1), 2000);
  const complaint = async (cloud) => (await sampler.check(cloud)).map(({ message }) => message).join();
  t.deepEqual([await complaint(draws), await complaint(draws.slice(0, 32))], ["", ""]);
  t.regex(await complaint(draws.add(0.25)), /mean in coordinate \d is 0.2\d standard deviations off/);
  t.regex(
    await complaint(draws.sub(target.mean).mul(0.75).add(target.mean)),
    /deviation in coordinate \d is 0.7\d times/,
  );
  t.regex(await complaint(random.normal(random.key(2), [2000, 2]).add(target.mean)), /whitened coordinate 1/);
  t.regex(await complaint(concat([draws, tensor([[0, Number.NaN]])])), /one of them is/);
  t.regex(
    await complaint({ particles: draws, logWeights: random.normal(random.key(3), [2000]).mul(4) }),
    /effective share/,
  );
  t.like(await sampler.check(draws, target, { reference: reference.add(1) }), [{ code: "poor-fit" }]);
  t.like(await sampler.check(draws, target, { reference: reference.slice(0, 50) }), [
    { code: "spread-unchecked" },
  ]);
  await t.throwsAsync(sampler.check({ particles: draws, logWeights: draws }), {
    message: /a log weight for each/,
  });
});

test.serial("a family of constrained models from a list serves new data in one program", async (t) => {
  // Under a gamma(2, 1) prior, the rate of five exponential times is gamma(7, 1 + their sum).
  const modelOf = (times) =>
    defineModel({
      parameters: { rate: param.positive() },
      logDensity: ({ rate }) =>
        dist.gamma(2, 1).logProb(rate).add(dist.exponential(rate).logProb(times).sum()),
    });
  const list = random.uniform(random.key(0), [30, 5], { high: 3 });
  const family = (key) => modelOf(list.get(random.integers(key, [], 0, 30)));
  const sampler = await learnSampler({ family }, { initial, steps: 8, iterations: 80, batchSize: 2 });
  const cloudOf = (times) => sampler.apply(initial(random.key(1)), modelOf(times));
  const [first, second, third] = [1, 2, 3].map((seed) => random.uniform(random.key(seed), [5], { high: 2 }));
  for (const times of [first, second, third]) await times.data();
  await cloudOf(first).data();
  const before = counters().compiles;
  await cloudOf(second).data();
  t.is(counters().compiles, before);
  t.true(before > 0);

  const all = random.uniform(random.key(4), [6, 5], { high: 2 });
  const means = jit(vmap(cloudOf))(all).exp().mean([1, 2]);
  await assertClose(t, means, await all.sum(1).add(1).pow(-1).mul(7).array(), { relative: 0.05 });
  t.deepEqual(await sampler.check(cloudOf(third), modelOf(third)), []);
  t.like(await sampler.check(cloudOf(third), modelOf(third.mul(3))), [{ code: "poor-fit" }]);
});

test("exact draws of a funnel pass, once a map has settled the reference's doubts", async (t) => {
  const logDensity = ([v, x]) => dist.normal(0, 3).logProb(v).add(dist.normal(0, v.exp()).logProb(x));
  const push = ([u, z]) => stack([u.mul(3), z.mul(u.mul(3).exp())]);
  const pull = ([v, x]) => stack([v.div(3), x.div(v.exp())]);
  const exact = {
    name: "funnel",
    init: () => [],
    forward: (_, z) => ({ points: vmap(push)(z), logDet: z.transpose().get(0).mul(3).add(Math.log(3)) }),
    inverse: (_, y) => ({ points: vmap(pull)(y), logDet: y.transpose().get(0).add(Math.log(3)).neg() }),
  };
  const map = createMap(exact, { dimension: 2 });
  const sampler = await learnSampler(logDensity, {
    method: "annealed",
    initial: map,
    steps: 1,
    iterations: 0,
  });
  t.deepEqual(sampler.warnings, []);
  t.like(await sampler.check(map.sample(random.key(1), 2000).mul(0.7)), [{ code: "poor-fit" }]);
});

test("one distant particle does not hide a shift of the others", async (t) => {
  const [normal, funnel] = [targets.gaussian([0, 0]), targets.funnel(2)];
  const start = (key) => random.normal(key, [8, 2]);
  const options = { initial: start, steps: 1, iterations: 0, method: "dusvgd", reference: false };
  const sampler = await learnSampler(normal, options);
  for (const [target, n, shift] of [
    [normal, 64, 0],
    [normal, 64, 5],
    [funnel, 2560, 20],
  ]) {
    const others = target.sample(random.key(2), n - 1).add(tensor([0, shift]));
    const cloud = concat([others, tensor([[0, 1e5]])]);
    const reference = target.sample(random.key(3), 4 * Math.min(n, 256));
    t.like(await sampler.check(cloud, target, { reference }), [{ code: "poor-fit" }], `${n}, ${shift}`);
  }
});
