import test from "ava";
import { grad, tensor } from "steinflow";
import { currentBackend, installBackend } from "../../dist/core/backend.js";
import { assertEqual } from "../support/assertions.js";

function repeat(count, step, start) {
  let x = start;
  for (let k = 0; k < count; k++) x = step(x, k);
  return x;
}

const countUp = (x) => repeat(100_000, (y) => y.add(1), x);

test("a chain of 100,000 operations is computed and differentiated", async (t) => {
  t.is(await countUp(tensor(0)).item(), 100_000);
  t.is(await grad(countUp)(tensor(0)).item(), 1);
});

test("a long chain of views or of constants needs no deep stack", async (t) => {
  const start = tensor([
    [0.1, 2],
    [3, 4],
  ]);
  const turned = repeat(4000, (x) => x.transpose().flip(0), start);
  await assertEqual(t, turned.astype("float64").get(1), [3, 4]);
  await assertEqual(
    t,
    repeat(4000, (x) => x.not(), tensor(true)),
    1,
  );
});

test("changing a number makes no new program", (t) => {
  const backend = currentBackend();
  const graphs = new Set();
  installBackend({
    execute(graph, inputs) {
      graphs.add(graph);
      return backend.execute(graph, inputs);
    },
  });
  const step = (x, k) => {
    const next = x.sub(x.sin().mul(0.1 / (k + 1)));
    next.data();
    return next;
  };
  repeat(200, step, tensor([1, 2]));
  installBackend(backend);
  t.is(graphs.size, 1);
});

test("values survive an allocation of 256 MiB", async (t) => {
  const [given, computed] = [tensor([1, 2, 3]), tensor([1, 2, 3]).mul(2)];
  const before = await computed.data();
  const large = await tensor([7])
    .broadcastTo([2 ** 26])
    .data();
  t.deepEqual([large.length, large[0], large.at(-1)], [2 ** 26, 7, 7]);
  t.deepEqual([...before], [2, 4, 6]);
  await assertEqual(t, given, [1, 2, 3]);
  await assertEqual(t, computed.add(given), [3, 6, 9]);
});

test("a tensor shares no memory with the arrays that go in or come out", async (t) => {
  for (const values of [Float32Array.of(1, 2), Float64Array.of(1, 2), Buffer.from([1, 2]), [1, 2]]) {
    const x = tensor(values);
    values[0] = 9;
    (await x.data())[1] = 9;
    await assertEqual(t, x, [1, 2]);
  }
});
