import { join } from "node:path";
import test from "ava";
import { loadMap, random } from "steinflow";
import { readDraws, readSaved } from "steinflow/node";
import { scratch } from "../io/scratch.js";
import { assertClose } from "../support/assertions.js";
import { exact, model, steinflow, table } from "./command.js";

const transport = (...flags) => steinflow("transport", model, "--data", table, "--json", ...flags);

test("transport finds the closed-form posterior of a constrained model, and saves the map of its draws", async (t) => {
  const { folder } = scratch(t);
  const { code, json } = await transport("--seed", "1", "--out", folder, "--iterations", "0", "--strict");
  t.deepEqual([code, json.warnings], [0, []]);
  for (const [k, { name, mean, sd }] of json.summary.entries()) {
    t.true(Math.abs(mean - exact.means[k]) < 0.1 * exact.sds[k], `the mean of ${name} is ${mean}`);
    t.true(Math.abs(sd / exact.sds[k] - 1) < 0.1, `the sd of ${name} is ${sd}`);
  }
  const { draws } = await readDraws(join(folder, "draws.npz"));
  const again = loadMap(await readSaved(join(folder, "map.json"))).sample(random.key(1), 4000);
  await assertClose(t, draws.sigma, again.transpose().get(2).exp());
});

test("transport refuses reverse KL for a plain network", async (t) => {
  const { code, json } = await transport("--map", "network", "--objective", "kl");
  t.is(code, 2);
  t.regex(json.error.message, /needs a bijection/);
});
