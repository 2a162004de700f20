// A demonstration on simulated mixtures. Nothing here is fit for casework.
import { dna } from "steinflow";
import { plots } from "steinflow/node";
import { madeUpLoci } from "./support/loci.js";
import { ifQuick, sized } from "./support/size.js";
import { mean, overSeeds, standardError, withError } from "./support/statistics.js";
import { withCost } from "./support/trials.js";

export const paper =
  'Susik & Sbalzarini, "Variational inference accelerates accurate DNA mixture deconvolution"';

const mixture = (seed) => {
  const minor = [0.1, 0.2, 0.3, 0.4][seed % 4];
  return dna
    .simulate(madeUpLoci(sized(8, 2)), { weights: [1 - minor, minor], bystanders: sized(100, 5), seed })
    .then((drawn) => ({ ...drawn, minor }));
};

async function analyse({ loci, contributors, bystanders, minor }, method, seed) {
  const { result, seconds } = await withCost(() =>
    dna.deconvolve(loci, { method, seed, ...ifQuick({ steps: 6, particles: 4 }) }),
  );
  const { weights, alleleNoise } = result.draws;
  return {
    seconds,
    present: contributors.map(result.log10LikelihoodRatio),
    absent: bystanders.map(result.log10LikelihoodRatio),
    error: Math.abs((await weights.mean(0).get(1).item()) - minor),
    noise: await alleleNoise.mean().item(),
    noiseSd: await alleleNoise.variance().sqrt().item(),
    isFlagged: result.warnings.length > 1,
  };
}

const areaUnderCurve = (present, absent) =>
  mean(present.flatMap((a) => absent.map((b) => (a === b ? 0.5 : Number(a > b)))));

export const experiments = {
  async accuracy({ table, plot }) {
    const mixtures = await overSeeds(8, mixture);
    const [rows, series] = [[], []];
    let reference;
    let seconds;
    for (const [method, auc] of Object.entries({ hmc: "0.99999", svgd: "0.99999", vi: "0.99997" })) {
      const runs = await overSeeds(mixtures.length, (seed) => analyse(mixtures[seed - 1], method, -seed));
      const all = (name) => runs.flatMap((one) => one[name]);
      const [present, absent] = [all("present"), all("absent")];
      reference ??= present;
      seconds ??= mean(all("seconds"));
      const gaps = present.map((ratio, k) => Math.abs(ratio - reference[k]));
      rows.push({
        method,
        AUC: areaUnderCurve(present, absent).toFixed(5),
        "paper's": auc,
        "true, LR < 1": present.filter((ratio) => ratio < 0).length,
        "false, LR > 1": absent.filter((ratio) => ratio > 0).length,
        "gap to HMC: mean, most": `${mean(gaps).toFixed(2)}, ${Math.max(...gaps).toFixed(2)}`,
        "error of share": withError(all("error")),
        "c_p: mean, sd": `${mean(all("noise")).toFixed(2)}, ${mean(all("noiseSd")).toFixed(2)}`,
        warned: all("isFlagged").filter(Boolean).length,
        "speed / HMC's": (seconds / mean(all("seconds"))).toFixed(1),
      });
      if (method !== "hmc") series.push({ name: method, x: reference, y: present });
    }
    table("accuracy", rows);
    await plot(
      "ratios",
      plots.scatter(series, { title: "True contributors", xLabel: "log₁₀ LR by HMC", yLabel: "log₁₀ LR" }),
    );
  },

  async precision({ table }) {
    const drawn = await mixture(1);
    const rows = [];
    for (const [method, count] of Object.entries({ hmc: 5, svgd: 5, vi: 10 })) {
      const runs = await overSeeds(count, (seed) => analyse(drawn, method, seed));
      const describe = (k) => {
        const ratios = runs.map(({ present }) => present[k]);
        const spread = [
          ratios.length > 1 ? standardError(ratios) * Math.sqrt(count) : 0,
          Math.max(...ratios) - Math.min(...ratios),
        ];
        return [mean(ratios), ...spread].map((x) => x.toFixed(3)).join(", ");
      };
      rows.push({
        method,
        runs: count,
        "major's log₁₀ LR: mean, sd, range": describe(0),
        "minor's": describe(1),
      });
    }
    table("precision", rows);
  },
};
