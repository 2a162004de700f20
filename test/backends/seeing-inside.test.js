import test from "ava";
import {
  debugNaN,
  grad,
  inspect,
  jit,
  pairwise,
  run,
  scan,
  svgd,
  tensor,
  vmap,
  where,
  zeros,
} from "steinflow";

/** The line of the caller. */
const here = () => Number(/:(\d+):\d+\)?$/.exec(new Error().stack.split("\n")[2])[1]);

async function blame(t, read, operation, line) {
  debugNaN(true);
  t.teardown(() => debugNaN(false));
  const error = await t.throwsAsync(async () => read(), { code: "non-finite" });
  t.is(error.operation, operation);
  t.regex(error.message, new RegExp(`seeing-inside.test.js:${line}:`));
  return error;
}

const [logLine, logOf] = [here(), (x) => x.sub(2).log()];
const [rootLine, rootOf] = [here(), (x) => x.sqrt()];
const points = () => tensor([[3], [1], [5]]);

test.serial("debugNaN names the first operation and its line, wherever it is nested", async (t) => {
  const programs = [
    (x) => logOf(x).exp().sum(),
    jit((x) => logOf(x).exp().sum()),
    vmap(logOf),
    (x) => scan((total, row) => [total.add(logOf(row)), null], zeros([1]), x)[0],
    (x) => pairwise((a, b) => logOf(a.mul(b)), x, x),
    grad((x) => logOf(x).square().sum()),
  ];
  for (const program of programs) await blame(t, () => program(points()).data(), "log", logLine);
});

test.serial("debugNaN blames a derivative on the operation that it belongs to", async (t) => {
  const slopes = grad((x) => rootOf(x).sub(rootOf(x.mul(2))));
  const { message } = await blame(t, () => slopes(0).item(), "add", "\\d+");
  t.regex(message, /Infinity/);
  await blame(t, () => grad(rootOf)(-1).item(), "sqrt", rootLine);
});

test.serial("debugNaN reaches into a run", async (t) => {
  const target = (x) => logOf(x).square().sum().neg();
  await blame(t, () => run(svgd(target), points(), { steps: 3 }), "log", logLine);
});

test.serial("debugNaN lets pass a NaN that is dropped, or that was in the data", async (t) => {
  debugNaN(true);
  t.teardown(() => debugNaN(false));
  const x = tensor([3, 1]);
  t.deepEqual(await where(x.gt(2), logOf(x), x).array(), [0, 1]);
  t.deepEqual(await tensor([Number.NaN]).exp().array(), [Number.NaN]);
  debugNaN(false);
  t.deepEqual(await logOf(x).array(), [0, Number.NaN]);
});

test("inspect shows the graph with its bodies, and the fused kernels", (t) => {
  const { graph, kernels } = inspect((x) => pairwise((a, b) => a.mul(b), x, x).neg(), zeros([100]));
  t.regex(graph, /float32\[100\] = pairwise\(v0, v0\).*\n {2}inputs.*\n {2}v2: float32\[\] = mul\(v0, v1\)/);
  t.regex(kernels, /kernel for i0 < 100 reducing over i1 < 100\n.*mul\(b0\[i0\], b0\[i1\]\)/);
});
