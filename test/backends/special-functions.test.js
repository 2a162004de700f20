import test from "ava";
import { tensor } from "steinflow";
import {
  erf,
  erfc,
  erfcx,
  erfinv,
  lgamma,
  polygamma,
  threefry,
} from "../../dist/backends/reference/special-functions.js";
import { suite } from "../support/backend.js";
import { errorShare, specialValues } from "./special-values.js";

const ARRAYS = { float32: Float32Array, float64: Float64Array };
const reference = { erf, erfc, erfcx, erfinv, lgamma, polygamma };

const title = ({ name, order }) => (order === undefined ? name : `${name}(${order})`);

/** A GPU may take a subnormal number for 0. */
const isLeftToDevice = (x) => suite.isOnWebGpu && x !== 0 && Math.abs(x) < 2 ** -126;

const wrongRows = (dtype, table, results) =>
  table.rows.flatMap((row, k) =>
    isLeftToDevice(row[0]) || errorShare(dtype, table, row, results[k]) <= 1
      ? []
      : [{ row, actual: results[k] }],
  );

function evaluate(dtype, { name, order, rows }) {
  const column = (k) => tensor(ARRAYS[dtype].from(rows, (row) => Number(row[k])));
  if (name === "pow") return column(0).pow(column(1));
  if (name === "polygamma") return order === 0 ? column(0).digamma() : column(0).polygamma(order);
  return column(0)[name]();
}

for (const dtype of suite.floatTypes) {
  for (const table of specialValues[dtype]) {
    test(`${title(table)} matches mpmath in ${dtype}`, async (t) => {
      const results = await evaluate(dtype, table).data();
      t.true(results instanceof ARRAYS[dtype]);
      t.deepEqual(wrongRows(dtype, table, results), []);
    });
  }

  test(`values that users compare with === are exact in ${dtype}`, async (t) => {
    const of = (...values) => tensor(ARRAYS[dtype].from(values));
    const exact = [
      [of(0, -1000, -Infinity).exp(), [1, 0, 0]],
      [of(-1000).expm1(), [-1]],
      [of(1).log(), [0]],
      [of(0).cos(), [1]],
      [of(-50, 0, 50).tanh(), [-1, 0, 1]],
      [of(-1000, 0, 1000).sigmoid(), [0, 0.5, 1]],
      [of(-1000, 1000).softplus(), [0, 1000]],
      [of(-10, 0, 10).erf(), [-1, 0, 1]],
      [of(-50, 0, 50).erfc(), [2, 1, 0]],
      [of(1, 2).lgamma(), [0, 0]],
      [of(3, -2, 10).pow(of(2, 3, 1)), [9, -8, 10]],
    ];
    for (const [result, expected] of exact) t.deepEqual([...(await result.data())], expected);
  });
}

for (const table of specialValues.float64.filter(({ name }) => name in reference)) {
  test(`the reference ${title(table)} matches mpmath`, (t) => {
    const leading = table.order === undefined ? [] : [table.order];
    const results = table.rows.map(([x]) => reference[table.name](...leading, Number(x)));
    t.deepEqual(wrongRows("float64", table, results), []);
  });
}

test("the reference threefry gives the known answers of Random123", (t) => {
  for (const row of specialValues.threefry) t.deepEqual(threefry(...row.slice(0, 4)), row.slice(4));
});
