import { readFileSync } from "node:fs";
import {
  chooseStepSize,
  dist,
  grad,
  ksdTest,
  linalg,
  mcmc,
  psdTest,
  random,
  squaredKsd,
  squaredPsd,
  stack,
  targets,
  tensor,
  zeros,
} from "steinflow";
import { plots, readTable } from "steinflow/node";
import { few, sized } from "./support/size.js";
import { median, overSeeds } from "./support/statistics.js";
import { rejectionRates, seriesOf, withCost } from "./support/trials.js";

export const paper =
  'Srinivasan, Sutton, Drovandi & South, "The Polynomial Stein Discrepancy for Assessing Moment Convergence" (2025)';

const float64 = { dtype: "float64" };
const normal = (x) => x.square().sum().mul(-0.5);
const noise = (seed, n, d) => random.normal(random.key(seed), [n, d], float64);
const testing = (test, target, options) => (draws, seed) => test(draws, target, { ...options, seed });

/** A stationary AR(1) chain whose draws are standard normal. */
async function chain(seed, n, d, correlation) {
  const values = await noise(seed, n, d).data();
  for (let k = d; k < values.length; k++)
    values[k] = correlation * values[k - d] + Math.sqrt(1 - correlation ** 2) * values[k];
  return tensor(values, { shape: [n, d] });
}

/** The machine of Liu, Lee & Jordan, exp(xᵀBh/2 + bᵀx + cᵀh − ‖x‖²/2) with h = ±1, with noise added to B. */
function signedRbm(seed, perturbation) {
  const [forSigns, forVisible, forHidden, forNoise] = random.split(random.key(seed), 4);
  const signs = random.uniform(forSigns, [50, 40]).sub(0.5).sign();
  const weights = signs.add(random.normal(forNoise, [50, 40]).mul(perturbation));
  const visibleBias = random.normal(forVisible, [50]).sub(weights.sum(1).div(2));
  return targets.rbm({ weights, visibleBias, hiddenBias: random.normal(forHidden, [40]).mul(2) });
}

/** Welling & Teh's posterior: 100 points from ½N(θ₁, 2) + ½N(θ₁ + θ₂, 2), in minibatches of 5. */
function twoModePosterior() {
  const data = noise(1, 100, 1)
    .squeeze()
    .mul(Math.SQRT2)
    .add(random.bernoulli(random.key(2), 0.5, [100]));
  const given =
    (rows) =>
    ([first, second]) => {
      const terms = stack([first, first.add(second)].map((mean) => rows.sub(mean).square().div(-4)));
      return terms.logsumexp(0).mean().mul(100).sub(first.square().div(20)).sub(second.square().div(2));
    };
  return {
    exact: given(data),
    sampled: { stochasticScore: (x, key) => grad(given(data.take(random.integers(key, [5], 0, 100))))(x) },
  };
}

function logisticPosterior(rows, truth, logPrior) {
  const inputs = noise(3, rows, truth.length);
  const labels = random.bernoulli(random.key(4), inputs.matmul(tensor(truth)).sigmoid());
  const exact = (w) => inputs.matmul(w).mul(labels).sub(inputs.matmul(w).softplus()).sum().add(logPrior(w));
  return { exact, sampled: exact };
}

/** The step ε of x + εs/2 + √ε z with the lowest median discrepancy over the runs, for each discrepancy. */
async function chosenSteps({ exact, sampled }, d, stepSizes, steps, runs) {
  const measures = { KSD: (draws) => squaredKsd(draws, exact) };
  for (const order of [1, 2, 3, 4])
    measures[`r = ${order}`] = (draws) =>
      squaredPsd(draws, exact, { order, interactions: d <= 5 || order <= 2 });
  const dynamics = (stepSize) => mcmc.ula(sampled, { stepSize: stepSize / 2 });
  const values = [];
  for (const stepSize of sized(stepSizes, stepSizes.slice(0, 2))) {
    const chains = await overSeeds(runs, (seed) =>
      chooseStepSize(zeros([1, d], float64), exact, {
        dynamics,
        stepSizes: [stepSize],
        steps: sized(steps, 20),
        seed,
      }),
    );
    const row = {};
    for (const [name, measure] of Object.entries(measures))
      row[name] = median(await Promise.all(chains.map(({ draws }) => measure(draws).item())));
    values.push(row);
  }
  const best = (name) =>
    stepSizes[values.findIndex((row) => values.every((other) => row[name] <= other[name]))];
  return Object.fromEntries(Object.keys(measures).map((name) => [name, best(name)]));
}

/** The share of 500 true fits that a test rejects, by default and with the other options. */
async function levels(test, others) {
  const moons = targets.twoMoons();
  const rademacher = { calibration: "rademacher" };
  const nameOf = ({ calibration, order }) => calibration ?? (order ? `default, r = ${order}` : "default");
  const rows = [];
  for (const [draws, draw, target, variants] of [
    ["N(0, I), d = 5, n = 200", (seed) => noise(seed, 200, 5), normal, [{}, rademacher, ...others]],
    ["two moons, n = 200", (seed) => moons.sample(random.key(seed), 200), moons, [{}]],
    [
      "AR(1) at 0.7, d = 2, n = 300",
      (seed) => chain(seed, 300, 2, 0.7),
      normal,
      test === psdTest ? [{}, rademacher] : [{}],
    ],
  ]) {
    const tests = variants.map((options) => [
      nameOf(options),
      testing(test, target, { replicates: 199, ...options }),
    ]);
    rows.push({ [test.name]: draws, ...(await rejectionRates(500, draw, Object.fromEntries(tests))) });
  }
  return rows;
}

/** The shares of trials in which the tests find the perturbation. Burn-in is slow, so 25 trials share a machine. */
function rbmRejections(perturbation, repeats, named) {
  let draws;
  const draw = (seed) => {
    const machine = Math.ceil(seed / 25);
    const chains = seed % 25 === 1 ? { steps: sized(1000, 2) } : { steps: 3, start: draws };
    draws = signedRbm(machine, perturbation).sample(random.key(1000 + seed), sized(1000, 50), chains);
    return signedRbm(machine, 0);
  };
  const tests = Object.entries(named).map(([name, options]) => [
    name,
    (target, seed) => psdTest(draws, target, { ...options, replicates: 99, seed }),
  ]);
  return rejectionRates(repeats, draw, Object.fromEntries(tests));
}

export const experiments = {
  // First, so that the peak memory is its own.
  async scale({ table }) {
    const rows = [];
    let unit;
    await psdTest(noise(0, sized(10_000, 100), 10), normal);
    for (const n of sized([10_000, 100_000, 1_000_000], [100])) {
      const draws = tensor(await noise(1, n, 10).data(), { shape: [n, 10] });
      const discrepancy = await withCost(() => squaredPsd(draws, normal).item());
      const test = await withCost(() => psdTest(draws, normal));
      unit ??= test.seconds;
      rows.push({
        draws: n,
        "time of squaredPsd": discrepancy.seconds / unit,
        "of psdTest": test.seconds / unit,
        "peak MiB": test.peakMiB,
      });
    }
    table("scale", rows);
  },

  async psdLevels({ table }) {
    const others = [{ calibration: "multinomial" }, { calibration: "asymptotic" }, { order: 4 }];
    table("psdLevels", await levels(psdTest, others));
  },

  async ksdLevels({ table }) {
    table("ksdLevels", await levels(ksdTest, [{ calibration: "multinomial" }]));
  },

  async moments({ table }) {
    const scaled = (key, shape) => {
      const [forNormal, forScale] = random.split(key);
      const chiSquared = random.normal(forScale, [shape[0], 5]).square().sum(1, { keepDims: true });
      return random.normal(forNormal, shape).mul(chiSquared.div(3).rsqrt());
    };
    const misfits = [
      [
        "first variance 1.7",
        "r = 2, 4",
        (key, d) => random.normal(key, [1000, d]).mul(tensor([1.7, ...new Array(d - 1).fill(1)]).sqrt()),
      ],
      ["Laplace", "r = 4", (key, d) => dist.laplace(zeros([1000, d]), Math.SQRT1_2).sample(key)],
      ["t₅, variance 1", "r = 4", (key, d) => scaled(key, [2000, d])],
    ];
    const rows = [];
    for (const [draws, expected, draw] of misfits) {
      for (const d of few([5, 20])) {
        const tests = [1, 2, 3, 4].map((order) => [
          `r = ${order}`,
          testing(psdTest, normal, {
            order,
            interactions: d <= 5 || order <= 2,
            replicates: 199,
            standardize: "none",
          }),
        ]);
        const rates = await rejectionRates(
          20,
          (seed) => draw(random.key(seed), d),
          Object.fromEntries(tests),
        );
        rows.push({ draws, d, ...rates, "paper: power near 1 at": expected });
      }
    }
    table("moments", rows);
  },

  async rbm({ table, plot }) {
    const rows = [];
    for (const [perturbation, repeats, ...theirs] of few([
      [0, 50, 0.08, 0.06],
      [0.02, 50, 0.51, 1],
      [0.04, 25, 0.96, 1],
      [0.06, 25, 0.99, 1],
    ])) {
      const rates = await rbmRejections(perturbation, repeats, {
        "r = 1": { order: 1, standardize: "none" },
        "r = 2": { standardize: "none" },
        default: {},
      });
      rows.push({ perturbation, repeats, ...rates, "paper, r = 1": theirs[0], "paper, r = 2": theirs[1] });
    }
    table("rbm", rows);
    const series = seriesOf(rows, "perturbation", Object.keys(rows[0]).slice(2));
    await plot("rbm", plots.lines(series, { xLabel: "perturbation", yLabel: "share rejected" }));
  },

  /** A posterior whose scales differ 100-fold, with a correlation of −0.99. Each trial takes 200 of Stan's 1,000 draws. */
  async kidiq({ table, dataPath }) {
    const data = JSON.parse(readFileSync(dataPath("posteriors", "kidiq", "data.json"), "utf8"));
    const file = await readTable(dataPath("posteriors", "kidiq", "draws.csv"));
    const [first, second, sigma] = file.columns.map((name) => file.tensor(name));
    const exact = stack([first, second, sigma.log()], 1);
    const target = ([intercept, slope, logSigma]) => {
      const fit = dist
        .normal(slope.mul(tensor(data.mom_iq)).add(intercept), logSigma.exp())
        .logProb(data.kid_score);
      return fit.sum().sub(logSigma.exp().div(2.5).square().log1p()).add(logSigma);
    };
    const [centre, alongRidge] = [
      exact.mean(0),
      linalg
        .cholesky(
          exact
            .sub(exact.mean(0))
            .transpose()
            .matmul(exact.sub(exact.mean(0)))
            .div(1000),
        )
        .take(0, 1),
    ];
    const changes = {
      none: (x) => x,
      "0.3 sd along the ridge": (x) => x.add(alongRidge.mul(0.3)),
      "spread × 1.2": (x) => x.sub(centre).mul(1.2).add(centre),
    };
    const tests = {
      default: testing(psdTest, target, { replicates: 99 }),
      "not standardised": testing(psdTest, target, { replicates: 99, standardize: "none" }),
    };
    const rows = [];
    for (const [change, apply] of Object.entries(changes)) {
      const draw = (seed) => apply(exact.take(random.permutation(random.key(seed), 1000).slice(0, 200)));
      rows.push({ change, ...(await rejectionRates(change === "none" ? 100 : 30, draw, tests)) });
    }
    table("kidiq", rows);
  },

  async stepSizes({ table }) {
    const nine = [1e-5, 5e-5, 1e-4, 5e-4, 1e-3, 5e-3, 1e-2, 5e-2, 0.1];
    const spikeAndSlab = (w) =>
      stack([0.1, 10].map((sd) => dist.normal(0, sd).logProb(w)))
        .logsumexp(0)
        .sum();
    const sparse = logisticPosterior(100, [2, -2, 1.5, ...new Array(17).fill(0)], spikeAndSlab);
    const large = logisticPosterior(sized(10_000, 100), [1, -1, 0.5, -0.5, 0], (w) => normal(w.div(10)));
    table("stepSizes", [
      {
        posterior: "two modes, SGLD",
        ...(await chosenSteps(twoModePosterior(), 2, [5e-5, 5e-4, 5e-3, 5e-2], 4000, 5)),
        paper: "0.005 (KSD, r ≥ 2)",
      },
      {
        posterior: "sparse logistic, ULA",
        ...(await chosenSteps(sparse, 20, nine, 3000, 3)),
        paper: "0.005 (r ≥ 2); 0.1 (KSD, r = 1)",
      },
      {
        posterior: "large logistic, ULA",
        ...(await chosenSteps(large, 5, nine.slice(0, 6), 1000, 3)),
        paper: "0.0005 (r ≥ 2); 0.001 (r = 1)",
      },
    ]);
  },
};
