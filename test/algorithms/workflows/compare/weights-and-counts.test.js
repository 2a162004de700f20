import test from "ava";
import {
  compare,
  cond,
  countEvaluations,
  grad,
  markEvaluation,
  mcmc,
  ones,
  random,
  run,
  scoresAt,
  squaredKsd,
  svgd,
  targets,
  tensor,
  unroll,
  vmap,
  whileLoop,
  zeros,
} from "steinflow";
import { assertClose } from "../../../support/assertions.js";

const normal = targets.gaussian([0]);

/** Importance sampling from N(0, sd²), afresh at each step. */
const importance = (sd, target) => {
  const weigh = (x) =>
    vmap(target.logDensity)(x)
      .add(x.div(sd).square().sum(1).div(2))
      .add(tensor(sd).log())
      .add(0.5 * Math.log(2 * Math.PI));
  const draw = (like, key) => {
    const particles = random.normal(key, like.shape).mul(sd);
    return { particles, logWeights: weigh(particles) };
  };
  return { init: draw, step: ({ particles }, key) => draw(particles, key), logWeightsAt: weigh };
};

test("run returns the weights, and the unrolled state can be differentiated", async (t) => {
  const start = zeros([20_000, 1]);
  const { logWeights } = await run(importance(2, normal), start, { steps: 1 });
  await assertClose(t, logWeights.exp().mean(), 1, { absolute: 0.02 });
  // The ELBO is log sd + (1 − sd²) / 2.
  const elbo = (sd) => unroll(importance(sd, normal), start, 2, { output: "state" }).logWeights.mean();
  await assertClose(t, grad(elbo)(tensor(2)), 1 / 2 - 2, { absolute: 0.06 });
  t.false("logWeights" in (await run(svgd(normal), ones([1, 1]), { steps: 1 })));
});

test("in the KSD, a particle of twice the weight counts as two", async (t) => {
  const state = { particles: tensor([[-1], [0.5], [3]]), logWeights: tensor([2, 1, 0]).log() };
  const still = () => ({ init: () => state, step: (same) => same });
  const options = { steps: 1, seeds: 1, error: "ksd", initial: () => state.particles };
  const [row] = (await compare({ still }, { normal }, options)).table;
  await assertClose(t, row.error, await squaredKsd(tensor([[-1], [-1], [0.5]]), normal).item(), 1e-6);
});

test("in the KSD, a particle without weight needs no score", async (t) => {
  const positive = (x) => x.sqrt().sum().neg();
  const state = { particles: tensor([[1], [2], [-3]]), logWeights: tensor([1, 1, 0]).log() };
  const still = () => ({ init: () => state, step: (same) => same });
  const options = { steps: 1, seeds: 1, error: "ksd", initial: () => state.particles };
  const [row] = (await compare({ still }, { positive }, options)).table;
  await assertClose(t, row.error, await squaredKsd(tensor([[1], [2]]), positive).item(), 1e-6);
});

test("a weighted dynamics gets its bounds on log Z, and is measured with its weights", async (t) => {
  const options = { steps: 1, seeds: 3, initial: () => zeros([3000, 1]) };
  const wide = { wide: (target) => importance(2, target) };
  const [row] = (await compare(wide, { normal }, options)).table;
  await assertClose(t, row.elbo, Math.log(2) - 1.5, { absolute: 0.1 });
  await assertClose(t, row.eubo, Math.log(2) - 3 / 8, { absolute: 0.03 });
  await assertClose(t, row.effectiveShare, Math.sqrt(7) / 4, { absolute: 0.02 });
  await assertClose(t, [row.logZError, row.sdRatio, row.error], [0, 1, 0], { absolute: 0.04 });
  const error = (_particles, _target, _key, state) => state.logWeights.mean();
  const [custom] = (await compare(wide, { normal }, { ...options, error })).table;
  await assertClose(t, custom.error, row.elbo);
});

test("modes are covered by their mass", async (t) => {
  const target = targets.gaussianMixture([[-10], [0], [10]], { weights: [0.2, 0.3, 0.5], sd: 1 });
  const still = () => ({ init: (particles) => ({ particles }), step: (state) => state });
  const initial = () => tensor([[-10], [-9], [-11], [10]]);
  const [row] = (await compare({ still }, { target }, { steps: 1, seeds: 1, initial })).table;
  await assertClose(t, [row.modeCoverage, row.modeError], [0.7, 0.55], { absolute: 0.02 });
});

test("evaluations of the target are counted, however a dynamics makes them", async (t) => {
  const stepping = (move) => ({
    init: (particles) => ({ particles }),
    step: ({ particles }) => ({ particles: move(particles) }),
  });
  const heun = (score) =>
    stepping((x) =>
      x.add(
        score(x)
          .add(score(x.add(score(x).mul(0.1))))
          .mul(0.05),
      ),
    );
  const known = new Map([[normal, heun((x) => scoresAt(x, normal))]]);
  const { table } = await compare(
    {
      svgd: { dynamics: (settings, target) => svgd(target, settings), tune: { stepSize: [0.1, 0.2, 0.3] } },
      direct: ({ logDensity }) => heun(vmap(grad(logDensity))),
      "by identity": (target) => known.get(target),
      hmc: (target) => mcmc.hmc(target, { leapfrogSteps: 3, warmup: 0, stepSize: 0.5 }),
      declared: { dynamics: (_, target) => svgd(target), scoresPerStep: 1 },
    },
    { normal },
    { steps: 10, seeds: 1, initial: (key) => random.normal(key, [7, 1]), error: squaredKsd },
  );
  t.deepEqual(
    table.map(({ scores, tuningScores }) => [scores, tuningScores]),
    [
      [70, 210],
      [140, 0],
      [140, 0],
      [7 + 210, 0],
      [10, 0],
    ],
  );
});

test("NUTS is charged for the leapfrog steps of each chain", async (t) => {
  const nuts = (target) => mcmc.nuts(target, { warmup: 0, stepSize: 0.001, maxDepth: 3 });
  const { table } = await compare({ nuts }, { normal }, { steps: 4, seeds: 1, initial: () => zeros([5, 1]) });
  t.is(table[0].scores, 5 + 4 * 5 * 7);
});

test("a tally follows loops and branches as they run", async (t) => {
  const halve = (x) => markEvaluation(x).div(2);
  const halvings = (start) => countEvaluations(() => whileLoop((x) => x.gt(1), halve, tensor(start))).item();
  t.deepEqual([await halvings(1), await halvings(20)], [0, 5]);
  const branch = (x) => countEvaluations(() => cond(x.sum().gt(0), vmap(halve), halve, x)).item();
  t.deepEqual([await branch(ones([3, 2])), await branch(zeros([3, 2]))], [3, 1]);
  t.is(
    countEvaluations(() => ones([2])),
    null,
  );
});

test("a target without variances has no errors in standard deviations", async (t) => {
  const far = { far: (target) => importance(0.01, target) };
  const [row] = (await compare(far, { heavy: targets.studentMixture(1) }, { steps: 1, seeds: 1 })).table;
  t.like(row, { meanError: undefined, sdRatio: undefined, diverged: 0 });
});
