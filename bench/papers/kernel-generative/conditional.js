// Chapter 3: the kernel conditional exponential family on R's benchmark tables.
import { spawnSync } from "node:child_process";
import { estimators, random, tensor, vmap } from "steinflow";
import { plots, readTable } from "steinflow/node";
import { few, ifQuick, sized } from "../support/size.js";
import { mean, median, overSeeds, withError } from "../support/statistics.js";

/** Tables of R's package MASS, with the response that we chose, and Table 3.1's KCEF and LSCDE. */
const tables = [
  ["mcycle", "accel", 0.56, 0.93],
  ["GAGurine", "GAG", 0.46, 0.7],
  ["geyser", "duration", 1.21, 0.7],
  ["topo", "z", 0.67, 0.83],
  ["Boston", "medv", 0.3, 1.13],
];

/** Standardised rows with the response last, or undefined without R. */
function readFromR(name, response) {
  const program = `t <- MASS::${name}; write.table(scale(t[c(setdiff(names(t), "${response}"), "${response}")]), row.names = FALSE, col.names = FALSE)`;
  const { status, stdout } = spawnSync("Rscript", ["-e", program], { encoding: "utf8" });
  if (status !== 0) return undefined;
  return tensor(
    stdout
      .trim()
      .split("\n")
      .map((line) => line.split(" ").map(Number)),
    { dtype: "float64" },
  );
}

async function conditional({ table, plot }) {
  const rows = [];
  for (const [name, response, reported, baseline] of few(tables)) {
    const all = readFromR(name, response);
    if (!all)
      return console.log("Skipped: the tables come from R's package MASS, so Rscript must be on the path.");
    const [n, columns] = all.shape;
    const pairs = (some) => [some.slice(0, columns - 1, 1), some.slice(columns - 1, columns, 1)];
    const splits = await overSeeds(20, async (seed) => {
      const shuffled = all.take(random.permutation(random.key(seed), n));
      const learned = await estimators
        .kcef(ifQuick({ iterations: 1 }))
        .fit(...pairs(shuffled.slice(0, n >> 1)), { seed });
      if (name === "mcycle" && seed === 1) {
        const [x, y] = pairs(all);
        const series = Object.entries({ data: y, draws: learned.sample(random.key(0), x) });
        await plot(
          "mcycle",
          plots.scatter(
            series.map(([label, values]) => ({ name: label, x: x.squeeze(1), y: values.squeeze(1) })),
          ),
        );
      }
      return learned
        .logLikelihood(...pairs(shuffled.slice(n >> 1)))
        .neg()
        .array();
    });
    const losses = splits.map(mean);
    const worst = splits[losses.indexOf(Math.max(...losses))];
    rows.push({
      table: name,
      response,
      "test NLL": withError(losses, 2),
      median: median(losses),
      "worst split": mean(worst),
      "its median row": median(worst),
      "paper's KCEF": reported,
      "paper's LSCDE": baseline,
    });
  }
  table("conditional", rows);
}

/** Table 3.2: the joint density of the red wines' 11 columns, in the thesis's split and in standard deviations. */
async function wine({ table, dataPath }) {
  const read = async (part) => {
    const file = await readTable(dataPath("sets", "conditional", `red_wine_${part}.csv`));
    return file.tensor(few(file.columns, 2)).slice(0, sized(file.rowCount, 30));
  };
  const [training, test] = [await read("train"), await read("test")];
  const standardized = (x) => x.sub(training.mean(0)).div(training.std(0));
  const rows = [];
  for (const [parents, reported, baseline] of [
    ["markov", "13.31 ± 0.88", "14.06 ± 1.36"],
    ["full", "11.8 ± 0.93", "14.43 ± 1.5"],
  ]) {
    const learned = await estimators
      .factorizedKcef({ parents, ...ifQuick({ iterations: 1 }) })
      .fit(standardized(training));
    const losses = await vmap(learned.logDensity)(standardized(test)).neg().array();
    rows.push({
      parents,
      "test NLL, with the error over rows": withError(losses, 2),
      "paper's KCEF": reported,
      "paper's LSCDE": baseline,
    });
  }
  table("wine", rows);
}

export const experiments = { conditional, wine };
