import {
  arange,
  discrete,
  eye,
  mcmc,
  nn,
  oneHot,
  optim,
  random,
  run,
  searchSorted,
  stack,
  tensor,
  train,
  vmap,
  zeros,
} from "steinflow";
import { plots, readNpz } from "steinflow/node";
import { few, ifQuick, sized } from "./support/size.js";
import { mean, overSeeds, withError } from "./support/statistics.js";

export const paper =
  'Meng, Choi, Song & Ermon, "Concrete Score Matching: Generalized Score Matching for Discrete Data" (2022)';

const briefly = ifQuick({ iterations: 2 });
const normalized = (weights) => weights.div(weights.sum());
const totalVariation = (p, q) => p.sub(q).abs().sum().div(2).item();
const bump = (x, center, sd) => x.sub(center).div(sd).square().mul(-0.5).exp();

/** n states from a table of masses with one axis or two. */
function draw(masses, seed, n) {
  const numbers = searchSorted(
    masses.reshape([-1]).astype("float64").cumsum(),
    random.uniform(random.key(seed), [n], { dtype: "float64" }),
  ).minimum(masses.size - 1);
  const [categories] = masses.shape;
  return stack(
    masses.shape.length === 1 ? [numbers] : [numbers.floorDivide(categories), numbers.mod(categories)],
    1,
  );
}

function frequencies(states, { shape, size }) {
  const numbers = states
    .astype("float32")
    .matmul(tensor([shape[0], 1].slice(-shape.length)))
    .astype("int32");
  return normalized(zeros([size]).scatterAdd(numbers, 1)).reshape(shape);
}

const sixteen = arange(16);
const smooth = normalized(
  bump(sixteen, 3, 1.5)
    .add(bump(sixteen, 11, 2).mul(0.6))
    .add(0.1),
);

async function line({ table, plot }) {
  const learned = await discrete
    .scoreMatching({ graph: "cycle", family: "network", heldOut: 0, ...briefly })
    .fit(draw(smooth, 0, sized(20_000, 200)));
  const start = random.integers(random.key(1), [sized(10_000, 50), 1], 0, 16).astype("float32");
  const target = discrete.interpolate(learned);
  const langevin = await run(mcmc.ula(target, { stepSize: 0.05 }), start, { steps: sized(2000, 2) });
  const masses = {
    "product of ratios": await discrete.masses(learned),
    Metropolis: frequencies(
      (await run(discrete.metropolis(learned), start, { steps: sized(500, 2) })).particles,
      smooth,
    ),
    "Langevin, denoised": frequencies(target.denoise(random.key(2), langevin.particles), smooth),
    "exact draws": frequencies(draw(smooth, 3, 10_000), smooth),
  };
  const rows = [];
  for (const [from, p] of Object.entries(masses))
    rows.push({ "masses from": from, "total variation": await totalVariation(p, smooth) });
  table("line", rows);
  await plot(
    "line",
    plots.lines(
      Object.entries(masses).map(([name, y]) => ({ name, y })),
      { xLabel: "category", yLabel: "mass" },
    ),
  );
}

const across = arange(91)
  .add(0.5)
  .mul(8 / 91)
  .sub(4);
const [u, v] = [across.expandDims(1), across.expandDims(0)];
const radius = u.square().add(v.square()).sqrt();
const planar = {
  checkerboard: normalized(u.add(4).div(2).floor().add(v.add(4).div(2).floor()).mod(2)),
  rings: normalized(bump(radius, 1.2, 0.25).add(bump(radius, 3, 0.25))),
  "eight modes": normalized(
    [0, 1, 2, 3, 4, 5, 6, 7]
      .map((k) =>
        bump(u, 2.8 * Math.cos((k * Math.PI) / 4), 0.35).mul(
          bump(v, 2.8 * Math.sin((k * Math.PI) / 4), 0.35),
        ),
      )
      .reduce((a, b) => a.add(b)),
  ),
};

async function plane({ table, plot }) {
  const rows = [];
  for (const [name, truth] of few(Object.entries(planar))) {
    const samples = draw(truth, 0, sized(100_000, 500));
    const row = { density: name };
    for (const objective of ["full", "one-neighbor", "ratio-matching", "marginalization"]) {
      const batchSize = objective === "full" ? undefined : 512;
      const learned = await discrete
        .scoreMatching({ categories: 91, objective, batchSize, ...briefly })
        .fit(samples);
      const masses = await discrete.masses(learned);
      row[objective] = await totalVariation(masses, truth);
      const [x, y] = draw(masses, 1, 3000).transpose();
      if (objective === "full") await plot(name.replace(" ", "-"), plots.scatter({ x, y }, { title: name }));
    }
    rows.push({ ...row, counts: await totalVariation(frequencies(samples, truth), truth) });
  }
  table("plane", rows);
}

async function denoising({ table }) {
  const everyThird = arange(0, 91, 3, { dtype: "int32" });
  const clean = normalized(planar.rings.take(everyThird).take(everyThird, 1));
  const rows = [];
  for (const noise of few([0.7, 0.4, 0.1])) {
    const channel = eye(31)
      .mul(1 - noise - noise / 30)
      .add(noise / 30);
    const noised = channel.matmul(clean).matmul(channel);
    const learned = await discrete
      .scoreMatching({ categories: 31, batchSize: 2048, noise, ...briefly })
      .fit(draw(clean, 0, sized(100_000, 500)));
    const masses = await discrete.masses(learned);
    rows.push({
      "w = 1 − noise": 1 - noise,
      "to the noised masses": await totalVariation(masses, noised),
      "to the clean masses": await totalVariation(masses, clean),
      "uniform to noised": await totalVariation(noised, 1 / 31 ** 2),
    });
  }
  table("denoising", rows);
}

async function graphs({ table }) {
  const gapped = normalized(
    bump(sixteen, 3, 0.8)
      .add(bump(sixteen, 11, 0.8).mul(0.3))
      .add(1e-5),
  );
  const rows = [];
  for (const [name, truth] of few(
    Object.entries({ "no rare state": smooth, "near-empty regions": gapped }),
  )) {
    const row = { masses: name };
    for (const graph of ["chain", "cycle", "star", "complete"]) {
      const errors = await overSeeds(3, async (seed) => {
        const learned = await discrete
          .scoreMatching({ graph, categories: 16, ...briefly })
          .fit(draw(truth, seed, 5000), { seed });
        return totalVariation(await discrete.masses(learned), truth);
      });
      row[graph] = mean(errors);
    }
    rows.push(row);
  }
  table("graphs", rows);
}

/** The built-in MADE's architecture and rate, fitted by its likelihood. */
async function maximumLikelihood(samples, seed, length = 2000) {
  const [iterations, batchSize] = [sized(length, 2), 128];
  const made = nn.made(samples.shape[1], [64, 64], { outputs: 2, outputScale: 0 });
  const logMass = (params) => (x) =>
    made
      .apply(params, x.mul(2).sub(1))
      .logSoftmax()
      .mul(oneHot(x.astype("int32"), 2))
      .sum();
  const loss = (params, key) =>
    vmap(logMass(params))(samples.take(random.integers(key, [batchSize], 0, samples.shape[0])))
      .mean()
      .neg();
  const optimizer = optim.adam(optim.cosineDecay(0.003, { iterations }));
  return {
    logMass: logMass(
      (await train(loss, made.init(random.key(seed)), { iterations, optimizer, seed })).params,
    ),
  };
}

/** Tables 1 and 2. `published` has the paper's CSM, ratio matching and maximum likelihood. */
const binaryTable =
  (id, published, { seeds, hasVariants = false, batchSize }) =>
  async ({ table, dataPath }) => {
    const parts = await readNpz(dataPath("sets", `${id}.npz`));
    const [samples, test] = [parts.train, parts.test].map((rows) =>
      sized(rows, rows.slice(0, 50)).astype("float32"),
    );
    const by = (options) => (seed) =>
      discrete
        .scoreMatching({ ...options, batchSize, ...ifQuick({ iterations: 2, batchSize: 4 }) })
        .fit(samples, { seed });
    const variants = [
      ["CSM, maxRatio 10", by({ maxRatio: 10 }), published[0]],
      ["CSM, maxRatio n", by({ maxRatio: samples.shape[0] }), published[0]],
    ];
    const methods = [
      [
        batchSize ? `defaults, but batches of ${batchSize}` : "defaults",
        by({}),
        `CSM ${published[0]}, ratio matching ${published[1]}`,
      ],
      ...(hasVariants ? variants : []),
      ["maximum likelihood", (seed) => maximumLikelihood(samples, seed), published[2]],
      ...(id === "plants"
        ? [["the same, 20,000 iterations", (seed) => maximumLikelihood(samples, seed, 20_000), published[2]]]
        : []),
    ];
    const rows = [];
    for (const [method, learn, paper] of methods) {
      const scores = await overSeeds(seeds, async (seed) =>
        vmap((await learn(seed)).logMass)(test)
          .mean()
          .item(),
      );
      rows.push({ [id]: method, seeds: scores.length, "test log-likelihood": withError(scores, 2), paper });
    }
    table(id, rows);
  };

export const experiments = {
  line,
  plane,
  denoising,
  graphs,
  nltcs: binaryTable("nltcs", ["-6.13", "-6.15", "-6.00"], { seeds: 2, hasVariants: true }),
  plants: binaryTable("plants", ["-14.02", "-15.44", "-12.52"], { seeds: 2, batchSize: 32 }),
  jester: binaryTable("jester", ["-54.91", "-56.49", "-51.77"], { seeds: 2, batchSize: 32 }),
};
