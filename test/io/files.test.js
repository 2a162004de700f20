import { readdirSync, readFileSync, truncateSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { deserialize, SteinflowError, serialize, tensor } from "steinflow";
import {
  readData,
  readDraws,
  readNpy,
  readNpz,
  readSaved,
  readTable,
  savePlot,
  writeNpz,
  writeSaved,
} from "steinflow/node";
import { scratch } from "./scratch.js";

test("every reader refuses a file past its limit, a missing file and a folder", async (t) => {
  const { file, folder } = scratch(t);
  const huge = file("huge", "");
  truncateSync(huge, 2 ** 30 + 1);
  for (const read of [readTable, readData, readDraws, readNpy, readNpz, readSaved]) {
    await t.throwsAsync(read(huge), { code: "limit", message: /larger than the limit of (128|1024) MiB/ });
    await t.throwsAsync(read(file("absent")), { code: "file", message: /no such file/ });
    await t.throwsAsync(read(folder), { code: "file", message: /it is a folder/ });
    await t.throwsAsync(read(3), { code: "argument" });
  }
});

test("a failed write keeps what was there, and leaves nothing behind", async (t) => {
  const { file, folder } = scratch(t);
  const path = file("a.npz", "earlier");
  await t.throwsAsync(writeNpz(path, { a: tensor(1), b: [1] }), { message: /expected a tensor/ });
  await t.throwsAsync(savePlot(file("a.npz/plot.svg"), "<svg/>"), { message: /part of the path is a file/ });
  t.deepEqual([readFileSync(path, "utf8"), readdirSync(folder)], ["earlier", ["a.npz"]]);
});

test("a reader sees the old file or the new one, never a part", async (t) => {
  const versions = ["a", "b"].map((letter) => `<svg>${letter.repeat(2 ** 21)}</svg>`);
  const path = scratch(t).file("a.svg", `${versions[0]}\n`);
  let isWriting = true;
  const writing = savePlot(path, versions[1]).then(() => {
    isWriting = false;
  });
  while (isWriting) {
    t.true(versions.includes(readFileSync(path, "utf8").trimEnd()));
    await new Promise(setImmediate);
  }
  await writing;
});

test("a saved thing comes back whole, or is refused", async (t) => {
  const { file } = scratch(t);
  await writeSaved(file("a.json"), await serialize("note", { x: tensor([1.5, 2]), step: 30 }));
  const load = async (path) => {
    const { x, step } = deserialize("note", await readSaved(path));
    return [await x.array(), step];
  };
  t.deepEqual(await load(file("a.json")), [[1.5, 2], 30]);

  const text = readFileSync(file("a.json"), "utf8").trim();
  await t.throwsAsync(load(file("b.json", text.replace("1.5", "1.6"))), { message: /fails its checksum/ });
  const property = async (position, replacement) => {
    const damaged =
      text.slice(0, position) + (replacement === null ? "" : replacement + text.slice(position + 1));
    const result = await load(file("b.json", damaged)).catch((error) => error);
    if (!(result instanceof SteinflowError)) t.deepEqual(result, [[1.5, 2], 30]);
  };
  const replacement = fc.option(fc.constantFrom(...'09e-"{[,x\0'));
  await fc.assert(fc.asyncProperty(fc.nat(text.length - 1), replacement, property), {
    seed: 1,
    numRuns: 200,
  });
});
