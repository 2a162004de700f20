import test from "ava";
import { tensor } from "steinflow";
import { readData, writeNpz } from "steinflow/node";
import { scratch } from "./scratch.js";

const read = async (t, name, content, options) =>
  (await readData(scratch(t).file(name, content), options)).data;

test("Stan's JSON gives float64 tensors of its shapes", async (t) => {
  const json = `\uFEFF{ "N": 2, "X": [[0.1, 2], [3, 4]], "none": [], "flags": [true, false], "quoted": ["1.5"],
    "bounds": ["-Inf", Infinity, "+inf"], "note": "no NaN here" }`;
  const data = await read(t, "d.json", json);
  t.deepEqual([data.N.shape, data.N.dtype, await data.N.item()], [[], "float64", 2]);
  t.deepEqual(await data.X.array(), [
    [0.1, 2],
    [3, 4],
  ]);
  t.deepEqual(data.none.shape, [0]);
  t.deepEqual(await data.flags.array(), [1, 0]);
  t.deepEqual(await data.quoted.array(), [1.5]);
  t.deepEqual(await data.bounds.array(), [-Infinity, Infinity, Infinity]);
  t.false(Object.keys({ ...data }).includes("note"));
});

test("a list of records reads like a table", async (t) => {
  const data = await read(t, "d.json", '[{ "x": 1, "y": 2 }, { "x": 3 }]');
  t.deepEqual(await data.x.array(), [1, 3]);
  t.throws(() => data.y, { message: /field "y", element \[2\]: the value is missing/ });
});

test("faults in JSON are named with their place", async (t) => {
  for (const [json, message] of [
    ['{ "x": [[1, 2], [3, null]] }', /d\.json, field "x", element \[2,2\]: the value is missing/],
    ['{ "x": [1, NaN] }', /element \[2\]: the value is missing/],
    ['{ "x": [1, "NA"] }', /element \[2\]: the value is missing/],
    ['{ "x": [[1, 2], [3]] }', /element \[2\]: expected an array of 2 values/],
    ['{ "x": [1, [2]] }', /element \[2\]: \[2\] is not a number/],
    ['{ "x": ["1,234"] }', /"1,234" is not a number/],
    ['{ "x": 1,\n"x": 2 }', /line 2: "x" is given twice/],
    ['{ "x": [1, 2', /not valid JSON.*cut short/],
    ['{ "y": 1, "z": 2 }', /no field "x". The fields are "y", "z"/],
    ["[1, 2]", /expected named fields/],
    [`{ "x": ${"[".repeat(50_000)}1${"]".repeat(50_000)} }`, /is not a number/],
  ]) {
    await t.throwsAsync(async () => (await read(t, "d.json", json)).x, { code: "file", message });
  }
});

test("only the columns that are used must be sound", async (t) => {
  const data = await read(t, "d.csv", "Body Mass,city,age,id\n1,Oslo,NA,a\n2,Rome,3,b\n");
  t.deepEqual(await data.body_mass.array(), [1, 2]);
  t.deepEqual(["body_mass" in data, "weight" in data], [true, false]);
  t.throws(() => data.age, { message: /row 2, column "age": the value is missing/ });
  t.throws(() => data.city, { message: /"Oslo" is not a number/ });
  t.throws(() => data.weight, { message: /The columns are "Body Mass", "city", "age", "id"/ });
});

test("names that JavaScript objects have are names like any other", async (t) => {
  const data = await read(t, "d.csv", "__proto__,constructor,length\n1,2,3\n");
  for (const [k, name] of ["__proto__", "constructor", "length"].entries()) {
    t.deepEqual(await data[name].array(), [k + 1]);
  }
});

test("dropIncomplete says how many rows it left out", async (t) => {
  const path = scratch(t).file("d.csv", "x,y\n1,\nNA,4\n5,6\n");
  const { data, warnings } = await readData(path, { dropIncomplete: ["x"] });
  t.deepEqual(await data.x.array(), [1, 5]);
  t.regex(warnings[0].message, /1 of 3 rows/);
});

test("arrays in .npz serve as data", async (t) => {
  const path = scratch(t).file("d.npz");
  await writeNpz(path, { x: tensor(Int32Array.of(1, 2)) });
  const { x } = (await readData(path)).data;
  t.deepEqual([x.dtype, await x.array()], ["float64", [1, 2]]);
});
