// The UCI regression tables, and their splits.
import { bnn, random } from "steinflow";
import { readTable } from "steinflow/node";
import { ifQuick, sized } from "./size.js";
import { mean, overSeeds, withError } from "./statistics.js";

export const tableFiles = {
  Boston: "boston_housing.csv",
  concrete: "concrete.csv",
  energy: "energy.csv",
  yacht: "yacht.csv",
  wine: "wine_quality_red.csv",
};

export const largeTableFiles = {
  kin8nm: "kin8nm.csv",
  naval: "naval.csv",
  power: "power.csv",
  protein: "protein.csv",
};

/**
 * Reads a table whose last column is the target, and shuffles its rows into ten folds. `split(k)` holds out fold k.
 * Results use folds 0 to 4. Settings are chosen by scores on folds 8 and 9, whose rows are in no test set.
 */
export async function readFolds(path) {
  const table = await readTable(path);
  const [x, y] = [table.tensor(table.columns.slice(0, -1)), table.tensor(table.columns.at(-1))];
  const order = Array.from(await random.permutation(random.key(0), table.rowCount).data());
  const part = (keeps) => {
    const rows = order.filter((_, place) => keeps(place % 10) && place < sized(Infinity, 300));
    return [x.take(rows), y.take(rows)];
  };
  return { part, split: (k) => ({ train: part((fold) => fold !== k), test: part((fold) => fold === k) }) };
}

/** `bnn.fitRegressor` with these options on some splits: the test scores. */
export async function scoresOnSplits(path, options, { splits = 5, digits = 2 } = {}) {
  const { split } = await readFolds(path);
  const scores = await overSeeds(splits, async (seed) => {
    const { train, test } = split(seed - 1);
    const regressor = await bnn.fitRegressor(...train, {
      ...options,
      seed,
      ...ifQuick({ steps: 2, particles: 2, hidden: [3] }),
    });
    return regressor.evaluate(...test);
  });
  const all = (name) => scores.map((score) => score[name]);
  return {
    rmse: withError(all("rmse"), digits),
    logLikelihood: withError(all("logLikelihood"), 2),
    coverage: `${(100 * mean(all("coverage"))).toFixed(1)}%`,
  };
}
