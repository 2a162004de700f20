import { bnn, linspace, optim, random, tensor } from "steinflow";
import { plots } from "steinflow/node";
import { epsilonGreedy, linUcb } from "./support/bandits.js";
import { readMushrooms, regretOf } from "./support/mushrooms.js";
import { largeTableFiles, scoresOnSplits, tableFiles } from "./support/regression-tables.js";
import { few, ifQuick, sized } from "./support/size.js";
import { mean, meanCurve, overSeeds, summarized, withError } from "./support/statistics.js";

export const paper =
  "Zhang, Li, Chen & Carin, Learning Structural Weight Uncertainty for Sequential Decision-Making (AISTATS 2018)";

/** Table 1: RMSE and log likelihood, of SVGD and of S²VGD. */
const published = {
  Boston: ["2.96, -2.50", "2.56, -2.43"],
  concrete: ["5.32, -3.08", "4.25, -2.90"],
  energy: ["1.37, -1.77", "0.38, -0.55"],
  yacht: ["0.86, -1.23", "0.47, -0.81"],
  wine: ["0.61, -0.93", "0.59, -0.90"],
  kin8nm: ["0.09, 0.98", "0.07, 1.15"],
  naval: ["0.00, 4.09", "0.00, 4.79"],
  power: ["4.03, -2.82", "3.84, -2.77"],
  protein: ["4.61, -2.95", "4.15, -2.84"],
};

/** Both methods on the same splits, with the options that `settingsFor` makes of their own. */
const regression =
  (id, files, settingsFor, sizes) =>
  async ({ table, dataPath }) => {
    const rows = [];
    for (const [data, file] of few(Object.entries(files))) {
      for (const [k, [method, own]] of Object.entries(pair).entries()) {
        const scores = await scoresOnSplits(dataPath("tables", file), settingsFor(own), sizes);
        rows.push({
          data,
          method,
          RMSE: scores.rmse,
          "log likelihood": scores.logLikelihood,
          "paper's": published[data][k],
          "90% coverage": scores.coverage,
        });
      }
    }
    table(id, rows);
  };

const hyperprior = { shape: 1, scale: 0.1 };
const pair = { SVGD: {}, "S²VGD": { structure: {} } };

/** The paper's priors and optimiser, with one fit and no calibration. */
const asInPaper = ({ structure }) => ({
  method: bnn.wSvgd({ optimizer: optim.rmsprop(0.001) }),
  weightVariance: hyperprior,
  validation: 0,
  ...(structure && { structure, factorVariance: hyperprior }),
});

async function control({ table, plot }, id, environment, settings, variants) {
  const [rows, series] = [[], []];
  for (const [policy, options] of Object.entries(variants)) {
    const runs = await overSeeds(5, async (seed) => {
      const { history } = await bnn.fitPolicies(environment, {
        ...settings,
        ...options,
        seed,
        ...ifQuick({ steps: 2, horizon: 3, particles: 2 }),
      });
      return history.mean(1).array();
    });
    rows.push({
      policy,
      "mean return while learning": withError(runs.map(mean), 1),
      "in the last ten steps": withError(
        runs.map((run) => mean(run.slice(-10))),
        1,
      ),
    });
    series.push({ name: policy, y: meanCurve(runs) });
  }
  table(id, rows);
  await plot(id, plots.lines(series, { xLabel: "step", yLabel: "mean return" }));
}

const policies = {
  "SVGD, REINFORCE": { estimator: "reinforce" },
  "S²VGD, REINFORCE": { estimator: "reinforce", structure: {} },
  "SVGD, A2C": {},
  "S²VGD, A2C": { structure: {} },
};

export const experiments = {
  defaults: regression("defaults", tableFiles, (own) => own),
  "large-tables": regression("large-tables", largeTableFiles, (own) => own, { splits: 3, digits: 4 }),
  "paper-settings": regression("paper-settings", tableFiles, asInPaper),

  async toys({ table, plot }) {
    const uniform = (seed, shape, low, high) =>
      random.uniform(random.key(seed), shape, { low, high }).array();
    const x = [...(await uniform(1, [12], 0, 0.6)), ...(await uniform(2, [8], 0.8, 1))];
    const u = tensor(x).add(random.normal(random.key(3), [20]).mul(0.03));
    const y = u.add(u.mul(4).sin()).add(u.mul(13).sin());
    const points = [...(await uniform(4, [5, 2], -3, -1)), ...(await uniform(5, [5, 2], 1, 3))];
    const labels = points.map(([first]) => first > 0);
    const common = { steps: sized(1500, 2), validation: 0, weightVariance: 1 };
    const grid = linspace(-0.5, 1.5, 101);
    const [rows, series] = [[], []];
    for (const [method, options] of Object.entries(pair)) {
      const runs = await overSeeds(5, async (seed) => {
        const settings = { ...common, ...options, seed };
        const regressor = await bnn.fitRegressor(x, y, { ...settings, hidden: [sized(100, 3)] });
        const { mean: centre, sd } = await regressor.predict(grid);
        for (const side of seed === 1 ? [-3, 3] : [])
          series.push({
            name: `${method} ${side < 0 ? "−" : "+"} 3 sd`,
            x: grid,
            y: centre.add(sd.mul(side)),
          });
        const [left, inside, right] = await (await regressor.predict([-0.5, 0.3, 1.5])).sd.array();
        const classifier = await bnn.fitClassifier(points, labels, {
          ...settings,
          hidden: [30],
          steps: sized(200, 2),
        });
        const { labels: map } = await classifier.predict(await uniform(6, [4000, 2], -5, 5));
        return {
          "sd at −0.5": left,
          "sd at 0.3": inside,
          "sd at 1.5": right,
          "share of the plane in one class": mean(map.map(Number)),
        };
      });
      rows.push({ method, ...summarized(runs, 2) });
    }
    table("toys", rows);
    await plot("toys", plots.lines(series, { xLabel: "x", yLabel: "y" }));
  },

  async bandit({ table, plot, dataPath }) {
    const mushrooms = readMushrooms(dataPath("tables", "mushroom.csv"));
    const thompson = (options) => (inputs, seed) =>
      bnn.thompsonSampling({ inputs, arms: 2, seed, ...options });
    const greedy = (epsilon) => (inputs, seed) =>
      epsilonGreedy(thompson({ particles: 1 })(inputs, seed), epsilon, seed);
    const agents = {
      "S²VGD": thompson({ structure: {} }),
      SVGD: thompson({}),
      greedy: greedy(0),
      "1% greedy": greedy(0.01),
      "3% greedy": greedy(0.03),
      LinUCB: (inputs) => linUcb(inputs, 2),
    };
    const [rows, series] = [[], []];
    for (const [agent, create] of Object.entries(agents)) {
      const runs = await overSeeds(5, async (seed) => {
        const rounds = await mushrooms(seed, sized(2000, 4));
        return regretOf(await create(rounds[0].context.length, seed), rounds);
      });
      rows.push({
        agent,
        "regret after 2,000 rounds": withError(
          runs.map((run) => run.at(-1)),
          0,
        ),
        "a round, in the last 500": withError(runs.map((run) => (run.at(-1) - run.at(sized(-501, 0))) / 500)),
      });
      series.push({ name: agent, y: meanCurve(runs) });
    }
    table("bandit", rows);
    await plot("bandit", plots.lines(series, { xLabel: "round", yLabel: "cumulative regret" }));
  },

  "cart-pole": (tools) =>
    control(
      tools,
      "cart-pole",
      bnn.cartPole(),
      { particles: 8 },
      {
        ...policies,
        "SVGD 25-16, A2C": { hidden: [25, 16] },
        "S²VGD K = 4, A2C": { structure: { reflections: 4 } },
        // The paper's α = 10 is taken to go with a reward of 10 a step.
        "S²VGD, A2C, α = 1, prior variance 0.01": { structure: {}, temperature: 1, weightVariance: 0.01 },
      },
    ),

  "swing-up": (tools) =>
    control(
      tools,
      "swing-up",
      bnn.cartPole({ swingUp: true }),
      { steps: 300, horizon: 150, particles: 8 },
      policies,
    ),
};
