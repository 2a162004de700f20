import {
  concat,
  linalg,
  linspace,
  mcmc,
  optim,
  random,
  run,
  stack,
  targets,
  tensor,
  triangular,
  vmap,
  where,
  zeros,
} from "steinflow";
import { plots, readTable } from "steinflow/node";
import { few, ifQuick, sized } from "./support/size.js";
import { mean, overSeeds } from "./support/statistics.js";

export const paper = "Parno, Transport Maps for Accelerated Bayesian Computation";

const float64 = { dtype: "float64" };
const normal = (seed, shape) => random.normal(random.key(seed), shape, float64);
const columns = (x) => Array.from({ length: x.shape[1] }, (_, k) => x.take(k, 1));
const listed = (values, digits = 2) => values.map((value) => value.toFixed(digits)).join(", ");

/** The mean, variance, skewness and kurtosis of each column, [4, d], under equal or given weights. */
function moments(x, weights = tensor([1 / x.shape[0]], float64)) {
  const average = (y) => y.mul(weights.expandDims(1)).sum(0);
  const centred = x.sub(average(x));
  const variance = average(centred.square());
  const z = centred.div(variance.sqrt());
  return stack([average(x), variance, average(z.square().mul(z)), average(z.square().square())]);
}

/** The moments of a density in the plane, on a grid over two intervals. */
function quadrature(logDensity, ...intervals) {
  const n = sized(400, 20);
  const [x, y] = intervals.map(([low, high]) => linspace(low, high, n, float64));
  const grid = stack([x.expandDims(1).broadcastTo([n, n]), y.broadcastTo([n, n])], -1).reshape([-1, 2]);
  return moments(grid, vmap(logDensity)(grid).softmax()).array();
}

const medians = (runs) => tensor(runs, float64).median(0).array();

async function rotatedBanana({ table, plot }) {
  const draw = (seed) => {
    const [a, b] = columns(normal(seed, [sized(10_000, 1000), 2]));
    const v = a.cos().add(b.div(2));
    return stack([a.add(v), v.sub(a)], 1).div(Math.SQRT2);
  };
  const thesis = {
    1: ["−1.13, −0.96, −0.50", "4.44, 4.54, 3.49"],
    3: ["−0.03, 0.11, 0.07", "3.07, 3.70, 3.10"],
    5: ["0.00, 0.05, 0.01", "3.11, 3.12, 2.98"],
  };
  const directions = tensor(
    [
      [1, 0, Math.SQRT1_2],
      [0, 1, Math.SQRT1_2],
    ],
    float64,
  );
  const rows = [];
  for (const degree of sized([1, 3, 5], [5])) {
    const fits = await overSeeds(5, (seed) => triangular.fit(draw(seed), { degree, inverse: "regressed" }));
    const runs = await overSeeds(5, (seed) =>
      moments(fits[seed - 1].inverse(draw(seed)).matmul(directions)).array(),
    );
    const [means, variances, skewness, kurtosis] = await medians(runs);
    rows.push({
      degree,
      mean: listed(means.map(Math.abs)),
      variance: listed(variances),
      skewness: listed(skewness),
      "thesis's skewness": thesis[degree][0],
      kurtosis: listed(kurtosis),
      "thesis's kurtosis": thesis[degree][1],
      "Newton steps": Math.max(...fits.map((map) => map.diagnostics.newtonSteps)),
    });
    if (degree < 5) continue;
    const cloud = (name, points) => ({ name, x: points.take(0, 1), y: points.take(1, 1) });
    const clouds = [
      cloud("target", draw(0).slice(0, 1000)),
      cloud("map", fits[0].sample(random.key(0), 1000)),
    ];
    await plot("banana", plots.scatter(clouds, { title: "The rotated banana, and a map of degree 5" }));
  }
  table("banana", rows);
}

async function layers({ table }) {
  const cases = [
    ["random", "diagonal", 0.619, 0.221],
    ["random", "separable", 0.384, 0.045],
    ["choosy", "diagonal", 0.431, 0.048],
    ["choosy", "separable", 0.314, 0.037],
    ["svd", "diagonal", 0.405, 0.126],
    ["svd", "separable", 0.307, 0.233],
    ["choosy-svd", "diagonal", 0.393, 0.064],
  ];
  const rows = [];
  for (const [rotation, terms, first, last] of cases) {
    const runs = await overSeeds(4, async (seed) => {
      const [a, b] = columns(normal(seed, [sized(5000, 200), 2]));
      const options = {
        centers: sized(15, 4),
        terms,
        rotation,
        layers: 6,
        candidates: sized(30, 2),
        inverse: "regressed",
        seed,
      };
      return (await triangular.fit(stack([a, a.square().add(b)], 1), options)).diagnostics.quantileErrors;
    });
    const [one, six] = [0, 5].map((layer) => mean(runs.map((errors) => errors[layer])));
    rows.push({
      rotation,
      terms,
      "error, 1 layer": one,
      "6 layers": six,
      ratio: six / one,
      "thesis's ratio": last / first,
    });
  }
  table("layers", rows);
}

/** One chain from `start` for each method and seed. With a linear map, `delayed-local` is DRAM. */
async function race(target, start, methods, seeds, length) {
  const steps = sized(length, 20);
  const rows = [];
  for (const [method, options, thesis, thesisRate] of methods) {
    const runs = await overSeeds(seeds, async (seed) => {
      const { draws, evaluations } = await triangular.sample(target, start.expandDims(0), {
        ...options,
        ...ifQuick({ warmup: 200 }),
        steps,
        seed,
      });
      const ess = await (await mcmc.ess(draws, { kind: "mean" })).min().item();
      const [centre, spread] = [
        await draws.mean([0, 1]).get(0).item(),
        await draws.variance([0, 1]).get(0).item(),
      ];
      return [ess / steps, ess / evaluations, centre, Math.sqrt(spread)];
    });
    const [perStep, rate, centre, sd] = await medians(runs);
    const rates = runs.map((one) => one[1]);
    rows.push({
      method,
      "ESS a step": perStep,
      "thesis's": thesis / 70_000,
      "ESS an evaluation": rate,
      range: listed([Math.min(...rates), Math.max(...rates)], 4),
      "thesis's rate": thesisRate,
      "mean θ₀": centre,
      "sd θ₀": sd,
    });
  }
  return rows;
}

async function oxygen({ table }) {
  const times = linspace(1, 5, 20, float64);
  const demand = (x) => times.mul(x.get(1)).neg().expm1().mul(x.get(0)).neg();
  const truth = tensor([1, 0.1], float64);
  const data = demand(truth).add(normal(0, [20]).mul(Math.sqrt(2e-4)));
  // A flat prior on the whole plane would leave the posterior improper.
  const isInside = (x) =>
    x
      .gt(0)
      .and(x.lt(tensor([5, 1])))
      .all();
  const target = (x) => where(isInside(x), demand(x).sub(data).square().sum().div(-4e-4), -Infinity);
  const methods = [
    ["DRAM", { proposal: "delayed-local", degree: 1 }, 759, 0.0058],
    ["delayed-global", { proposal: "delayed-global" }, 15397, 0.1614],
    ["mixture", { proposal: "mixture" }, 13422],
    ["walk", { proposal: "walk" }, 7157],
    ["delayed-local", { proposal: "delayed-local" }, 6957],
    ["langevin", { proposal: "langevin" }, 44],
  ];
  const [means, variances] = await quadrature(target, [0.3, 5], [0.005, 0.3]);
  const exact = { method: "quadrature", "mean θ₀": means[0], "sd θ₀": Math.sqrt(variances[0]) };
  table("oxygen", [...(await race(target, truth, methods, 7, 70_000)), exact]);
}

async function credit({ table, dataPath }) {
  const file = await readTable(dataPath("tables", "german_credit_numeric.csv"));
  const x = file.tensor(file.columns.slice(0, -1));
  const inputs = concat([zeros([file.rowCount, 1]).add(1), x.sub(x.mean(0)).div(x.variance(0).sqrt())], 1);
  const target = targets.logisticRegression(inputs, file.tensor("class").eq(1).astype("float64"), {
    prior: { sd: 10 },
  });
  const methods = [
    ["DRAM", { proposal: "delayed-local", degree: 1 }, 803, 0.0065],
    ["delayed-global", { proposal: "delayed-global", degree: 1 }, 21108, 0.2058],
  ];
  const rows = [];
  const { params: mode } = await optim.lbfgs((x) => target.logDensity(x).neg(), zeros([25], float64));
  for (const warmup of few([5000, 40_000])) {
    const warmed = methods.map(([name, options, ...thesis]) => [name, { ...options, warmup }, ...thesis]);
    const results = await race(target, mode, warmed, 3, 75_000 - warmup);
    rows.push(...results.map((row) => ({ warmup, ...row })));
  }
  table("credit", rows);
}

async function conditional({ table }) {
  const times = linspace(1, 5, 5, float64);
  const demand = (theta) => {
    const p = theta.div(Math.SQRT2).erf().add(1).div(2);
    return times.mul(p.get(1).mul(0.3).add(0.01)).neg().expm1().neg().mul(p.get(0).mul(0.8).add(0.4));
  };
  const simulate = (seed, theta) =>
    vmap(demand)(theta).add(normal(seed, [theta.shape[0], 5]).mul(Math.sqrt(1e-3)));
  const data = simulate(0, tensor([[0.7, 0.3]], float64)).get(0);
  const theta = normal(1, [sized(20_000, 500), 2]);
  const joint = concat([simulate(2, theta), theta], 1);
  const row = (map, [means, variances, skewness]) => ({
    map,
    mean: listed(means),
    variance: listed(variances),
    skewness: listed(skewness),
  });
  const posterior = (x) => demand(x).sub(data).square().sum().div(-2e-3).sub(x.square().sum().div(2));
  const rows = [row("quadrature", await quadrature(posterior, [-5, 5], [-5, 5]))];
  const forms = {
    "degree 1": { degree: 1 },
    "degree 3": { degree: 3 },
    "5 choosy layers": { centers: sized(15, 4), layers: 5, candidates: sized(30, 2) },
  };
  for (const [name, form] of Object.entries(forms)) {
    const map = await triangular.fit(joint, { ...form, given: 5, inverse: "regressed" });
    rows.push(
      row(
        name,
        await moments(triangular.condition(map, data).sample(random.key(3), sized(30_000, 50))).array(),
      ),
    );
  }
  table("conditional", rows);
}

async function multiscaleToy({ table }) {
  const covariance = tensor(
    [
      [2, 0.6],
      [0.6, 2],
    ],
    float64,
  );
  const upscale = (theta) => theta.neg().logsumexp(-1, { keepDims: true }).neg().exp();
  const logLikelihood = (coarse) =>
    coarse
      .pow(3)
      .sub(2)
      .add(1.8)
      .square()
      .sum()
      .div(-2 * 0.1);
  const fine = normal(0, [sized(20_000, 500), 2]).matmul(linalg.cholesky(covariance).transpose());
  const posterior = (x) => logLikelihood(upscale(x)).sub(x.dot(linalg.solve(covariance, x)).div(2));
  const row = (map, [means, variances]) => ({ map, mean: listed(means), variance: listed(variances) });
  const rows = [row("quadrature", await quadrature(posterior, [-7, 7], [-7, 7]))];
  for (const [degree, jitter] of few([
    [1, 0],
    [3, 0],
    [5, 0],
    [3, 0.1],
    [5, 0.1],
  ])) {
    const prior = {
      coarse: upscale(fine)
        .log()
        .add(normal(1, [fine.shape[0], 1]).mul(jitter)),
      fine,
    };
    const options = {
      steps: sized(3000, 20),
      sampler: mcmc.nuts,
      ...ifQuick({ warmup: 10 }),
      coarse: { degree },
      fine: { degree },
    };
    const result = await triangular.multiscale((z) => logLikelihood(z.exp()), prior, options);
    rows.push(row(`degree ${degree}, jitter ${jitter}`, await moments(result.fine.reshape([-1, 2])).array()));
  }
  table("multiscale-toy", rows);
}

/** −(κh′)′ = 0 on 100 cells, with h observed at the ends of 10 coarse ones, for which the harmonic mean of κ is exact. */
async function flow({ table }) {
  const x = linspace(0.005, 0.995, 100, float64);
  const root = linalg.cholesky(x.expandDims(1).sub(x).abs().div(-0.1).exp());
  const colored = (z) => z.matmul(root.transpose());
  const upscale = (theta) =>
    theta
      .reshape([...theta.shape.slice(0, -1), 10, 10])
      .neg()
      .exp()
      .mean(-1)
      .log()
      .neg();
  const heads = (coarse) => coarse.neg().softmax().cumsum(0).slice(0, 9).neg().add(1);
  const data = heads(upscale(colored(normal(0, [100])))).add(normal(1, [9]).mul(0.01));
  const logLikelihood = (coarse) => heads(coarse).sub(data).square().sum().div(-2e-4);
  const places = tensor([10, 30, 50, 90], { dtype: "int32" });
  const summary = async (method, draws) => {
    const chosen = draws.reshape([-1, 100]).take(places, 1);
    return {
      method,
      median: listed(await chosen.median(0).array()),
      sd: listed(await chosen.variance(0).sqrt().array()),
    };
  };
  const posterior = (z) => logLikelihood(upscale(colored(z))).sub(z.square().sum().div(2));
  const { info } = await run(mcmc.nuts(posterior, { warmup: sized(200, 5) }), zeros([2, 100], float64), {
    steps: sized(1200, 10),
    record: (state) => state.particles,
  });
  const rows = [await summary("NUTS on all 100", colored(info.slice(sized(200, 5))))];
  const fine = colored(normal(2, [sized(10_000, 300), 100]));
  const neighbors = Array.from({ length: 110 }, (_, i) => (i < 10 ? [] : [Math.floor(i / 10) - 1]));
  for (const [name, form] of [
    ["cross-covariance", { degree: 1 }],
    ["local cubic", { degree: 3, neighbors }],
  ]) {
    const options = {
      steps: sized(3000, 20),
      warmup: sized(2000, 20),
      coarse: { degree: 3, cells: 10 },
      fine: form,
    };
    rows.push(
      await summary(
        name,
        (await triangular.multiscale(logLikelihood, { coarse: upscale(fine), fine }, options)).fine,
      ),
    );
  }
  table("flow", rows);
}

export const experiments = {
  banana: rotatedBanana,
  layers,
  oxygen,
  credit,
  conditional,
  "multiscale-toy": multiscaleToy,
  flow,
};
