import test from "ava";
import { counters, grad, inspect, scan, steinDirection, tensor, zeros } from "steinflow";

const gaussian = (x) => x.square().sum().mul(-0.5);

/** The counters after 50 steps, and after 950 more. */
async function countedOver(step) {
  const readings = [];
  for (let t = 1; t <= 1000; t++) {
    await step(t);
    if (t === 50 || t === 1000) readings.push({ ...counters(), runs: 0 });
  }
  return readings;
}

test.serial("1000 steps of size 0.1/t compile nothing after the first few", async (t) => {
  let x = tensor([[1], [2], [4]]);
  const [early, late] = await countedOver((step) => {
    x = x.add(steinDirection(x, gaussian).mul(0.1 / step));
    return x.data();
  });
  t.deepEqual(late, early);
});

test.serial("1000 gradient steps through maximum keep programs, bytes and history flat", async (t) => {
  let x = tensor([1, -1]);
  const [early, late] = await countedOver(() => {
    x = x.sub(grad((z) => z.maximum(0).square().sum())(x).mul(0.001));
    return x.data();
  });
  t.deepEqual(late, early);
  t.is(x.source, null);
  t.true(Math.abs((await x.data())[0] - 0.998 ** 1000) < 1e-5);
});

test.serial("the cache of programs is bounded", async (t) => {
  for (let length = 1; length <= 300; length++) await tensor(new Float32Array(length)).neg().data();
  t.is(counters().cachedPrograms, 256);
});

const rows = tensor([[0], [2], [0], [1]], { dtype: "int32" });
const start = () => tensor([1, 10, 100]);

test("a loop scatters into its carry in place, and still reads the old values", async (t) => {
  const replace = (a, i) => [a.scatterAdd(i, a.take(i).neg()).scatterAdd(i, a.sum()), a.take(i).get(0)];
  const loop = (a) => scan(replace, a, rows);
  t.is(inspect(loop, start()).kernels.match(/(b\d+) = scatterAdd\(\1,/g).length, 2);
  const [end, seen] = loop(start());
  t.deepEqual(
    [await end.array(), await seen.array()],
    [
      [342, 573, 221],
      [1, 100, 111, 10],
    ],
  );
});

test("a loop that needs a carry before and after a scatter keeps both", async (t) => {
  const both = ([a, total], i) => {
    const next = a.scatterAdd(i, 1);
    return [[next, total.add(next.mul(2).sub(a))], null];
  };
  const [[end, total]] = scan(both, [start(), zeros([3])], rows);
  t.deepEqual(
    [await end.array(), await total.array()],
    [
      [3, 11, 101],
      [12, 42, 404],
    ],
  );
  const halfway = ([a], i) => [[a.scatterAdd(i, 1).scatterAdd(i, 2), a.scatterAdd(i, 1)], null];
  const [[last, middle]] = scan(halfway, [start(), start()], rows);
  t.deepEqual(
    [await last.array(), await middle.array()],
    [
      [7, 13, 103],
      [7, 11, 103],
    ],
  );
});
