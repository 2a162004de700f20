import { readFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { dist, random } from "steinflow";
import { readDraws, writeDraws, writeNpz } from "steinflow/node";
import { scratch } from "../io/scratch.js";
import { float64 } from "../support/assertions.js";
import { exact, model, steinflow, table } from "./command.js";

function exactDraws(n) {
  const [first, second] = random.split(random.key(0));
  const sigma = dist
    .inverseGamma(float64(9), exact.sumOfSquares / 2)
    .sample(first, [n])
    .sqrt();
  const noise = random.normal(second, [n, 2], { dtype: "float64" }).matmul(float64(exact.root).transpose());
  return { beta: noise.mul(sigma.expandDims(1)).add(float64(exact.means.slice(0, 2))), sigma };
}

const shifted = (x) => x.add(x.variance(0).sqrt().mul(0.3));
const shrunk = (x) => x.mul(2).add(x.mean(0)).div(3);
const changed = ({ beta, sigma }, change) => ({ beta: change(beta), sigma: change(sigma) });
const check = (...args) => steinflow("check", "--model", model, "--data", table, ...args);

test.serial(
  "exact draws are accepted, as arrays [chains, draws, ...] too, and shrunk ones rejected",
  async (t) => {
    const { file } = scratch(t);
    const { beta, sigma } = exactDraws(400);
    await writeNpz(file("good.npz"), { beta: beta.reshape([2, 200, 2]), sigma: sigma.reshape([2, 200]) });
    t.like(await check(file("good.npz"), "--json", "--strict"), {
      code: 0,
      stderr: "",
      json: { reject: false, draws: 400, chains: 2 },
    });
    await writeDraws(file("bad.csv"), { draws: changed({ beta, sigma }, shrunk) });
    const { code, stdout } = await check(file("bad.csv"), "--strict");
    t.is(code, 3);
    t.regex(stdout, /do not fit the model \(p = 0.001\)/);
  },
);

const withData = process.env.STEINFLOW_DATA ? test.serial : test.skip;

withData(
  "Stan's draws for kidiq are accepted, but not once shifted by 0.3 sd or shrunk by a third",
  async (t) => {
    const { file } = scratch(t);
    const given = (name) => join(process.env.STEINFLOW_DATA, "posteriors/kidiq", name);
    const source = readFileSync(model, "utf8")
      .replace("{ dose, response }", "{ mom_iq: dose, kid_score: response }")
      .replace("sub(sigma.log())", "add(dist.halfCauchy(2.5).logProb(sigma))");
    const options = ["--model", file("kidiq.js", source), "--data", given("data.json"), "--json"];
    t.true((await steinflow("check", given("draws.csv"), ...options)).json.pValue > 0.05);
    const { draws } = await readDraws(given("draws.csv"));
    for (const change of [shifted, shrunk]) {
      await writeDraws(file("draws.csv"), { draws: changed(draws, change) });
      t.like(await steinflow("check", file("draws.csv"), ...options), { code: 0, json: { pValue: 0.001 } });
    }
  },
);

test.serial("a draw that breaks its constraint settles the question", async (t) => {
  const draws = scratch(t).file("draws.csv", "beta[1],beta[2],sigma\n3,1,2\n3,1,-2\n");
  const { json } = await check(draws, "--json");
  t.like(json, { pValue: 0, reject: true });
  t.regex(json.warnings[0].message, /draws.csv, row 3: sigma breaks its constraint/);
});

test.serial("bad input exits with 2, and the message names its place", async (t) => {
  const { file } = scratch(t);
  const draws = file("draws.csv", "beta[1],beta[2],sigma\n3,1,2\n4,1,2\n");
  const source = readFileSync(model, "utf8");
  for (const [args, code, message] of [
    [["--levle", "0.1"], "usage", /Did you mean --level/],
    [
      ["--data", file("a.csv", "dose,response\n1,2\n2,\n")],
      "file",
      /a.csv, row 3, column "response".*--drop-incomplete/,
    ],
    [["--data", file("b.csv", "dose,effect\n1,2\n")], "file", /no column "response".*"dose", "effect"/],
    [["--max-bytes", "10"], "limit", /larger than the limit of 10 bytes.*--max-bytes/],
    [
      ["--model", file("a.js", source.replace("dose.mul", "dose.mul("))],
      "model",
      /a.js, line 7: cannot load/,
    ],
    [
      ["--model", file("b.js", `console.log("hello");\n${source.replace("dose.mul", "dose.times")}`)],
      "model",
      /b.js, line 8: .*times/,
    ],
    [["--model", file("c.js", source.replace("[2]", "[3]"))], "shape", /beta has shape \[3\]/],
  ]) {
    const result = await check(draws, ...args, "--json");
    t.like(result, { code: 2, json: { error: { code } } });
    t.regex(result.stderr, message);
  }
});

test.serial("info lists the back ends and their threads", async (t) => {
  const { code, json } = await steinflow("info", "--json");
  t.is(code, 0);
  t.like(json.backends, [{ name: "wasm", available: true }, { name: "webgpu" }]);
  t.true(json.backends[0].threads >= 1);
});
