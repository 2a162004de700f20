import {
  chooseStepSize,
  dist,
  grad,
  ksdTest,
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
import { plots } from "steinflow/node";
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
  for (const stepSize of stepSizes) {
    const chains = await overSeeds(runs, (seed) =>
      chooseStepSize(zeros([1, d], float64), exact, { dynamics, stepSizes: [stepSize], steps, seed }),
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
    const chains = seed % 25 === 1 ? { steps: 1000 } : { steps: 3, start: draws };
    draws = signedRbm(machine, perturbation).sample(random.key(1000 + seed), 1000, chains);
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
    await psdTest(noise(0, 10_000, 10), normal);
    for (const n of [10_000, 100_000, 1_000_000]) {
      const draws = tensor(await noise(1, n, 10).data(), { shape: [n, 10] });
      const discrepancy = await withCost(() => squaredPsd(draws, normal).item());
      const test = await withCost(() => psdTest(draws, normal));
      rows.push({
        draws: n,
        "squaredPsd, CPU s": discrepancy.seconds,
        "psdTest, CPU s": test.seconds,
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
      for (const d of [5, 20]) {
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
    for (const [perturbation, repeats, ...theirs] of [
      [0, 100, 0.08, 0.06],
      [0.02, 100, 0.51, 1],
      [0.04, 25, 0.96, 1],
      [0.06, 25, 0.99, 1],
    ]) {
      const rates = await rbmRejections(perturbation, repeats, {
        "r = 1": { order: 1, standardize: "none" },
        "r = 2": { standardize: "none" },
        "r = 2, standardised (default)": {},
      });
      rows.push({ perturbation, repeats, ...rates, "paper, r = 1": theirs[0], "paper, r = 2": theirs[1] });
    }
    table("rbm", rows);
    const series = seriesOf(rows, "perturbation", Object.keys(rows[0]).slice(2));
    await plot("rbm", plots.lines(series, { xLabel: "perturbation", yLabel: "share rejected" }));
  },

  async stepSizes({ table }) {
    const nine = [1e-5, 5e-5, 1e-4, 5e-4, 1e-3, 5e-3, 1e-2, 5e-2, 0.1];
    const spikeAndSlab = (w) =>
      stack([0.1, 10].map((sd) => dist.normal(0, sd).logProb(w)))
        .logsumexp(0)
        .sum();
    const sparse = logisticPosterior(100, [2, -2, 1.5, ...new Array(17).fill(0)], spikeAndSlab);
    const large = logisticPosterior(10_000, [1, -1, 0.5, -0.5, 0], (w) => normal(w.div(10)));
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
