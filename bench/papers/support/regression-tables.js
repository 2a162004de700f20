// The five UCI regression tables, and their splits.
import { random } from "steinflow";
import { readTable } from "steinflow/node";

export const tableFiles = {
  Boston: "boston_housing.csv",
  concrete: "concrete.csv",
  energy: "energy.csv",
  yacht: "yacht.csv",
  wine: "wine_quality_red.csv",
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
    const rows = order.filter((_, place) => keeps(place % 10));
    return [x.take(rows), y.take(rows)];
  };
  return { part, split: (k) => ({ train: part((fold) => fold !== k), test: part((fold) => fold === k) }) };
}
