// The fixtures were written by NumPy 2.4. In numpy.npz, the arrays named by a dtype hold arange(24) as [2, 3, 4].
import { readFileSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { zipSync } from "fflate";
import { SteinflowError, tensor } from "steinflow";
import { readNpy, readNpz, writeNpy, writeNpz } from "steinflow/node";
import { scratch } from "./scratch.js";

const fixture = (name) => new URL(`fixtures/${name}`, import.meta.url);
const contents = async (arrays) =>
  Promise.all(
    Object.entries(arrays).map(async ([name, x]) => [name, x.shape, x.dtype, [...(await x.data())]]),
  );

test("NumPy's dtypes, byte orders and layouts read right", async (t) => {
  const { flags, scalar, empty, halves, negative, ...counted } = await readNpz(fixture("numpy.npz"));
  t.is(Object.keys(counted).length, 15);
  for (const [name, shape, , values] of await contents(counted)) {
    t.deepEqual([shape, values], [[2, 3, 4], [...new Array(24).keys()]], name);
  }
  t.deepEqual(await contents({ flags, scalar, empty, halves, negative }), [
    ["flags", [2], "bool", [1, 0]],
    ["scalar", [], "float64", [0.1]],
    ["empty", [0, 3], "float64", []],
    ["halves", [5], "float32", [-1.5, 2 ** -24, 65504, Infinity, Number.NaN]],
    ["negative", [2], "float64", [-1, 1 - 2 ** 53]],
  ]);
  t.deepEqual(await (await readNpy(fixture("version2.npy"))).array(), [1, 2]);
});

test("writeNpy writes the bytes that NumPy writes", async (t) => {
  const path = scratch(t).file("a.npy");
  await writeNpy(path, tensor(Float64Array.of(0.5, 1, 2, 3, 4, 5), { shape: [2, 3] }));
  t.deepEqual(readFileSync(path), readFileSync(fixture("matrix.npy")));
});

test("every dtype and any name survives .npz", async (t) => {
  const arrays = await readNpz(fixture("numpy.npz"));
  Object.assign(arrays, { "größe[1]": tensor([-0, Number.NaN]), "a b": tensor(3) });
  const path = scratch(t).file("a.npz");
  await writeNpz(path, arrays);
  t.deepEqual(await contents(await readNpz(path)), await contents(arrays));
});

test("arrays that are not real numbers, or would be rounded, are refused", async (t) => {
  const { file } = scratch(t);
  const matrix = readFileSync(fixture("matrix.npy")).toString("latin1");
  for (const [from, to, message] of [
    ["'<f8'", "'|O' ", /dtype "\|O", not real numbers/],
    ["'<f8'", "'<c8'", /not real numbers/],
    ["'<f8'", "[('a'", /records/],
    ["'<f8'", "'<i8'", /element 0 is an integer that float64 may round/],
    ["(2, 3), }      ", "(999999999, 9)}", /cut short/],
  ]) {
    await t.throwsAsync(readNpy(file("a.npy", Buffer.from(matrix.replace(from, to), "latin1"))), { message });
  }
});

test("an archive that unpacks past the limit is refused before it is unpacked", async (t) => {
  const path = scratch(t).file("a.npz", zipSync({ "a.npy": new Uint8Array(2 ** 20) }));
  await t.throwsAsync(readNpz(path, { maxBytes: 10_000 }), {
    code: "limit",
    message: /unpacks to more than/,
  });
});

const damage = (bytes) =>
  fc
    .array(fc.tuple(fc.nat(bytes.length - 1), fc.integer({ min: 1, max: 255 })), {
      minLength: 1,
      maxLength: 3,
    })
    .map((changes) => {
      const copy = Buffer.from(bytes);
      for (const [position, bits] of changes) copy[position] ^= bits;
      return copy;
    });

async function resultOrRefusal(promise) {
  try {
    return await promise;
  } catch (error) {
    if (error instanceof SteinflowError && ["file", "limit"].includes(error.code)) return undefined;
    throw error;
  }
}

for (const [name, read] of [
  ["matrix.npy", readNpy],
  ["stored.npz", readNpz],
  ["numpy.npz", readNpz],
]) {
  const bytes = readFileSync(fixture(name));

  test(`${name} is refused wherever it is cut`, async (t) => {
    const { file } = scratch(t);
    const property = async (length) => {
      await t.throwsAsync(read(file(name, bytes.subarray(0, length))), {
        instanceOf: SteinflowError,
        code: "file",
      });
    };
    await fc.assert(fc.asyncProperty(fc.nat(bytes.length - 1), property), { seed: 1, numRuns: 100 });
  });

  test(`${name} with changed bytes is refused clearly or, if it has checksums, read unchanged`, async (t) => {
    const { file } = scratch(t);
    const original = read === readNpz && (await contents(await read(fixture(name))));
    let refusals = 0;
    const property = async (damaged) => {
      const result = await resultOrRefusal(read(file(name, damaged)));
      if (!result) refusals++;
      else if (original) t.deepEqual(await contents(result), original);
    };
    await fc.assert(fc.asyncProperty(damage(bytes), property), { seed: 1, numRuns: 250 });
    t.true(refusals > 50);
  });
}
