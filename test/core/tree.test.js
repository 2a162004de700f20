import test from "ava";
import { tensor, tree } from "steinflow";
import { assertEqual, assertRefused, float64 } from "../support/assertions.js";

test("leaves come by index and by sorted key, and numbers become tensors", async (t) => {
  const leaves = tree.leaves({ b: [float64(1), 0.1], a: tensor(3), name: "kept", none: null });
  t.deepEqual(await Promise.all(leaves.map((leaf) => leaf.item())), [3, 1, 0.1]);
});

test("map pairs leaves by key and keeps everything else", async (t) => {
  const sum = tree.map(
    (a, b) => a.add(b),
    { x: tensor([1]), y: [2], name: "kept" },
    { y: [20], x: 10, name: "kept" },
  );
  t.deepEqual(Object.keys(sum), ["x", "y", "name"]);
  t.is(sum.name, "kept");
  await assertEqual(t, sum.x, [11]);
  await assertEqual(t, sum.y[0], 22);
  assertRefused(t, () => tree.map((a) => a, { x: 1 }, { y: 1 }), "shape", /\{"x": \*\}, but got \{"y": \*\}/);
});
