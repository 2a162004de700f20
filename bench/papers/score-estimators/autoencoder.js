// §5.2: an autoencoder whose prior term, KL(codes ‖ N(0, I)), needs the entropy of its codes.
import {
  entropySurrogate,
  estimators,
  jit,
  kernels,
  medianSquaredDistance,
  nn,
  optim,
  random,
  squaredMmd,
  train,
} from "steinflow";
import { readDigits } from "../support/digits.js";
import { few, sized } from "../support/size.js";
import { overSeeds, summarized } from "../support/statistics.js";
import { annealedLogLikelihoods } from "./annealed-likelihood.js";

const [BATCH, HIDDEN] = [64, sized(128, 4)];
const asInPaper = { kernel: kernels.imq({ bandwidth: medianSquaredDistance }), base: "flat" };

/** Each estimator as a function of λ, and Table 2's NLL at the latent sizes 8 and 64. */
const methods = {
  Stein: [(regularization) => estimators.stein({ ...asInPaper, regularization }), 97.15, 101.6],
  SSGE: [(regularization) => estimators.ssge({ ...asInPaper, regularization }), 97.24, 101.92],
  "KEF-CG": [
    (regularization) => estimators.kef({ ...asInPaper, regularization, solver: "cg", tolerance: 1e-4 }),
    97.39,
    92.66,
  ],
};

const crossEntropy = (logits, x) => logits.softplus().sub(logits.mul(x)).sum(-1);

/** Trains an autoencoder, and judges it on the `held` digits. */
async function scoresOf(estimator, latent, training, held, seed) {
  const [encoder, decoder] = [nn.mlp([196, HIDDEN, latent]), nn.mlp([latent, HIDDEN, 196])];
  const loss = (params, key) => {
    const x = training.take(random.integers(key, [BATCH], 0, training.shape[0]));
    const codes = encoder.apply(params.encoder, x);
    const entropy = estimator ? entropySurrogate(codes, { estimator }) : 0;
    const error = crossEntropy(decoder.apply(params.decoder, codes), x).mean();
    return error.add(codes.square().sum(1).mean().div(2)).sub(entropy);
  };
  const [first, second, forPrior, forChains] = random.split(random.key(seed), 4);
  const start = { encoder: encoder.init(first), decoder: decoder.init(second) };
  const { params } = await train(loss, start, {
    iterations: sized(1500, 2),
    optimizer: optim.adam(0.002),
    seed,
  });
  const judge = jit((x) => {
    const logLikelihoods = (codes) => crossEntropy(decoder.apply(params.decoder, codes), x).neg();
    const codes = encoder.apply(params.encoder, x);
    return [
      annealedLogLikelihoods(logLikelihoods, codes.shape, forChains).mean().neg(),
      logLikelihoods(codes).mean().neg(),
      squaredMmd(codes, random.normal(forPrior, codes.shape)).mul(1000),
    ];
  });
  const [NLL, reconstruction, gap] = await Promise.all(judge(held).map((score) => score.item()));
  return { NLL, reconstruction, "10³ MMD² to the prior": gap };
}

export async function autoencoder({ table, dataPath }) {
  const digits = (await readDigits(dataPath)).images.gt(0.5).astype("float32");
  const held = sized(200, 10);
  const [test, validation, training] = [
    digits.slice(0, held),
    digits.slice(held, 2 * held),
    digits.slice(2 * held),
  ];
  for (const part of [test, validation, training]) await part.data();
  const rows = [];
  for (const [k, latent] of few([8, 64]).entries()) {
    const tested = async (estimator) =>
      summarized(await overSeeds(3, (seed) => scoresOf(estimator, latent, training, test, seed)), 1);
    rows.push({ latent, estimator: "no entropy", λ: null, ...(await tested()) });
    for (const [estimator, [make, ...published]] of Object.entries(methods)) {
      const pilots = [];
      for (const λ of few([1e-2, 1e-3, 1e-4]))
        pilots.push({ λ, ...(await scoresOf(make(λ), latent, training, validation, 0)) });
      const { λ } = pilots.reduce((a, b) => (b.NLL < a.NLL ? b : a));
      rows.push({ latent, estimator, λ, ...(await tested(make(λ))), "paper's NLL": `${published[k]}` });
    }
  }
  table("autoencoder", rows);
}
