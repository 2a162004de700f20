// Which back end a new process takes, what it prints, and that it ends.
import { execFile } from "node:child_process";
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import test from "ava";
import { kernels, linalg, setBackend, steinDirection } from "steinflow";
import { isWorthAGpu } from "../../../dist/backends/webgpu/worth.js";
import { trace } from "../../../dist/core/trace.js";

const root = fileURLToPath(new URL("../../..", import.meta.url));

const PRELUDE = `
  const sf = await import("steinflow");
  const product = (n, dtype) => {
    const a = sf.tensor(new Float32Array(n * n).fill(1), { shape: [n, n] }).astype(dtype);
    return a.matmul(a).max().item();
  };
  const dispatchesOf = async (work) => {
    const before = sf.counters().dispatches;
    return [await work(), sf.counters().dispatches > before];
  };
  const refusal = (promise) => promise.then(() => "none", (error) => error.message);`;

/** Runs a script, which must end by itself with code 0 and print nothing but what it returns. */
async function inNewProcess(t, script, { before = "", cwd = root, env } = {}) {
  const source = `${before} ${PRELUDE} console.log(JSON.stringify(await (async () => { ${script} })()));`;
  const options = { cwd, env: { ...process.env, ...env }, timeout: 200_000 };
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ["--input-type=module", "-e", source],
    options,
  );
  t.is(stderr, "");
  return JSON.parse(stdout);
}

const WITH_NAVIGATOR = `
  const { create, globals } = await import("webgpu");
  Object.defineProperty(globalThis, "navigator", { value: { gpu: create([]) } });`;

const LARGE_WORK = `return {
  large: await dispatchesOf(() => product(400, "float32")),
  info: await sf.backendInfo(),
  refusal: await refusal(sf.setBackend("webgpu")),
  after: await product(2, "float32"),
};`;

test.serial("importing loads no WebGPU, and a script that uses it ends by itself", async (t) => {
  const result = await inNewProcess(
    t,
    `
    const { cache } = process.getBuiltinModule("node:module").createRequire(process.execPath);
    await product(8, "float32");
    const wasLoaded = Object.keys(cache).some((path) => path.endsWith("dawn.node"));
    await sf.setBackend("webgpu");
    return { wasLoaded, small: await dispatchesOf(() => product(8, "float32")), info: await sf.backendInfo() };`,
  );
  t.like(result, {
    wasLoaded: false,
    small: [8, true],
    info: { name: "webgpu", reason: "it was asked for" },
  });
});

test.serial("exp of 34,000,000 zeros is all ones, with the adapter's own limits", async (t) => {
  const script = `await sf.setBackend("webgpu");
    const ones = await sf.tensor(new Float32Array(34e6)).exp().data();
    return [ones.length, ones.every((x) => x === 1)];`;
  t.deepEqual(await inNewProcess(t, script), [34e6, true]);
});

test.serial("without the webgpu package everything works, and nothing is printed", async (t) => {
  const cwd = mkdtempSync(join(tmpdir(), "steinflow-"));
  t.teardown(() => rmSync(cwd, { recursive: true }));
  for (const name of ["dist", "package.json"]) cpSync(join(root, name), join(cwd, name), { recursive: true });
  const result = await inNewProcess(t, LARGE_WORK, { cwd });
  t.like(result, { large: [400, false], info: { name: "wasm" }, after: 2 });
  t.regex(result.refusal, /^setBackend: .*npm install webgpu/);
});

const onLinux = process.platform === "linux" ? test.serial : test.serial.skip;

onLinux("without an adapter everything works, and nothing is printed", async (t) => {
  const result = await inNewProcess(t, LARGE_WORK, {
    env: { VK_ICD_FILENAMES: join(root, "no-such-driver.json") },
  });
  t.like(result, { large: [400, false], info: { name: "wasm" }, after: 2 });
  t.regex(result.refusal, /^setBackend: .*there is no WebGPU adapter/);
});

onLinux("auto leaves a software adapter alone", async (t) => {
  const result = await inNewProcess(t, LARGE_WORK, { before: WITH_NAVIGATOR });
  t.like(result, { large: [400, false], info: { name: "wasm" }, refusal: "none" });
  t.regex(result.info.reason, /SwiftShader.* is software/);
});

test.serial(
  "auto takes a hardware adapter for large float32 work alone, and WASM once it is lost",
  async (t) => {
    // The adapter is real, and only its description is changed.
    const before = `${WITH_NAVIGATOR}
    const adapter = await navigator.gpu.requestAdapter();
    let device;
    navigator.gpu.requestAdapter = async () => ({
      info: { description: "A card", isFallbackAdapter: false },
      limits: adapter.limits,
      requestDevice: async () => (device = await adapter.requestDevice()),
    });`;
    const script = `const countUp = (x, n = 24) => (n === 0 ? x : countUp(x.add(1), n - 1));
    const result = {
      small: await dispatchesOf(() => product(30, "float32")),
      large: await dispatchesOf(() => product(400, "float32")),
      double: await dispatchesOf(() => product(400, "float64")),
      pastLimits: await dispatchesOf(async () => (await countUp(sf.arange(34e6)).data())[5]),
      info: await sf.backendInfo(),
    };
    device.destroy();
    await device.lost;
    return { ...result, lost: await dispatchesOf(() => product(400, "float32")), lostInfo: await sf.backendInfo() };`;
    const result = await inNewProcess(t, script, { before });
    t.like(result, {
      small: [30, false],
      large: [400, true],
      double: [400, false],
      pastLimits: [29, false],
      lost: [400, false],
    });
    t.like(result, { info: { name: "webgpu", adapter: "A card" }, lostInfo: { name: "wasm" } });
    t.regex(result.lostInfo.reason, /lost/);
  },
);

test("work is worth a GPU if it is large beside its data and its number of operations", (t) => {
  const isWorth = (shape, f) =>
    isWorthAGpu(trace("test", [{ shape, dtype: "float32" }], ([x]) => [f(x)]).graph);
  const direction = (x) =>
    steinDirection(x, (y) => y.square().sum().mul(-0.5), { kernel: kernels.rbf({ bandwidth: 1 }) });
  t.false(isWorth([200, 2], direction));
  t.true(isWorth([5000, 2], direction));
  t.false(isWorth([1e7], (x) => x.add(1)));
  t.false(isWorth([500, 500], (x) => linalg.eigh(x)[0]));
});

test("bad arguments of setBackend are named", async (t) => {
  await t.throwsAsync(setBackend("cuda"), {
    code: "argument",
    message: /"cuda" is not a back end.*"webgpu"/,
  });
  await t.throwsAsync(setBackend("wasm", { thread: 2 }), {
    code: "argument",
    message: /must be \{ threads \}.*thread/,
  });
  await t.throwsAsync(setBackend("wasm", { threads: 0 }), { code: "argument", message: /at least 1/ });
});
