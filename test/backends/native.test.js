// Each case is a process of its own, since a process looks for its compiler and its cache once.
import { execFile, spawnSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import test from "ava";
import { backendInfo } from "steinflow";
import { cacheLimits, insert, lookUp } from "../../dist/backends/native/cache.js";
import { assertClose } from "../support/assertions.js";

const scratch = mkdtempSync(join(tmpdir(), "steinflow native "));
const fresh = () => mkdtempSync(join(scratch, "case "));

process.env.STEINFLOW_CACHE = fresh();
const { native } = await backendInfo();
if (!native.available) {
  if (process.env.STEINFLOW_REQUIRE_NATIVE) throw new Error(native.reason);
  console.warn(`The tests of native kernels are skipped: ${native.reason}.`);
}
test.after.always(() => rmSync(scratch, { recursive: true }));
const withCompiler = native.available ? test : test.skip;

const N = 1000;
const pointAt = (i) => Math.fround(2 * Math.sin(i * i));

/** The sum of exp(−(xᵢ − xⱼ)²) over j, under `jit`: heavy enough for `auto`, unless there are few points. */
const program = (n = N, before = "") => `
  import { backendInfo, jit, pairwise, setBackend, tensor } from "steinflow";
  ${before}
  const x = tensor(Array.from({ length: ${n} }, (_, i) => (${pointAt})(i)));
  const sums = jit((z) => pairwise((a, b) => a.sub(b).square().neg().exp(), z, z));
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  const result = await sums(x).array();
  clearInterval(timer);
  const isLoaded = process.report.getReport().sharedObjects.some((path) => /kernels.*\\.node$/.test(path));`;

const REPORT = `
  const refusal = await setBackend("native").then(() => null, (error) => error.message);
  await setBackend("auto");
  console.log(JSON.stringify({ result, turns, isLoaded, refusal, info: await backendInfo() }));`;

async function run(t, source, env) {
  const { stdout, stderr } = await promisify(execFile)(
    process.execPath,
    ["--input-type=module", "-e", source],
    {
      env: { ...process.env, ...env },
      timeout: 200_000,
    },
  );
  t.is(stderr, "");
  return JSON.parse(stdout);
}

const points = Array.from({ length: N }, (_, i) => pointAt(i));
const expected = points.map((a) => points.reduce((sum, b) => sum + Math.exp(-((a - b) ** 2)), 0));

const entriesIn = (cache) => readdirSync(join(cache, "kernels")).map((name) => join(cache, "kernels", name));

/** A compiler that is this shell script. `CC` is split at spaces, so it goes on the path. */
function compilerThat(script) {
  const folder = fresh();
  writeFileSync(join(folder, "own-cc"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return { CC: "own-cc", PATH: `${folder}:${process.env.PATH}` };
}

const realCompiler = process.env.CC || "cc";

function sharedCache() {
  const cache = fresh();
  mkdirSync(join(cache, "kernels"));
  chmodSync(join(cache, "kernels"), 0o777);
  return cache;
}

const obstacles = [
  [test, "no compiler", () => ({ PATH: fresh(), CC: "" }), /no C compiler|no native kernels/],
  [
    withCompiler,
    "a compiler that always fails",
    () => compilerThat("echo 'error: broken' >&2; exit 1"),
    /failed \(error: broken\)/,
  ],
  [
    withCompiler,
    "a compiler that cannot link",
    () =>
      compilerThat(
        `case "$*" in *-shared*) echo 'error: no linker' >&2; exit 1;; esac; exec ${realCompiler} "$@"`,
      ),
    /no linker/,
  ],
  [
    withCompiler,
    "a cache that cannot be made",
    () => ({ STEINFLOW_CACHE: "/dev/null/cache" }),
    /cannot be written/,
  ],
  [withCompiler, "a cache that others can write", () => ({ STEINFLOW_CACHE: sharedCache() }), /not private/],
];

for (const [declare, name, environment, reason] of obstacles) {
  declare(`with ${name}, all runs on WASM in silence, and backendInfo says why`, async (t) => {
    const env = { STEINFLOW_CACHE: fresh(), ...environment() };
    const { result, isLoaded, refusal, info } = await run(t, program() + REPORT, env);
    await assertClose(t, result, expected, { relative: 1e-5 });
    t.false(isLoaded);
    t.like(info, { name: "wasm", native: { available: false } });
    t.regex(info.native.reason, reason);
    t.regex(refusal, reason);
  });
}

withCompiler(
  "a cold cache, a warm one, a damaged one and any number of threads give the same bits",
  async (t) => {
    const cache = fresh();
    const log = join(fresh(), "builds");
    const env = {
      STEINFLOW_CACHE: cache,
      ...compilerThat(`echo "$*" >> '${log}'; exec ${realCompiler} "$@"`),
    };
    const builds = () => readFileSync(log, "utf8").match(/-shared/g).length;
    const source = `${program()} console.log(JSON.stringify({ result, turns, isLoaded }));`;

    const cold = await run(t, source, { ...env, STEINFLOW_THREADS: "1" });
    await assertClose(t, cold.result, expected, { relative: 1e-5 });
    t.true(cold.isLoaded);
    t.true(cold.turns > 0, "the event loop turns while the compiler works");
    t.is(statSync(join(cache, "kernels")).mode & 0o777, 0o700);

    t.deepEqual((await run(t, source, { ...env, STEINFLOW_THREADS: "3" })).result, cold.result);
    t.is(builds(), 1);

    const [entry] = entriesIn(cache);
    writeFileSync(entry, readFileSync(entry).subarray(0, 5000));
    t.like(await run(t, source, env), { result: cold.result, isLoaded: true });
    t.is(builds(), 2);
  },
);

withCompiler("several processes can fill one cache at once", async (t) => {
  const cache = fresh();
  const reports = await Promise.all(
    [1, 2, 3].map(() => run(t, program() + REPORT, { STEINFLOW_CACHE: cache })),
  );
  for (const report of reports) t.like(report, { result: reports[0].result, isLoaded: true, refusal: null });
  t.false(entriesIn(cache).some((path) => path.endsWith(".partial")));
});

withCompiler("deleting the cache during a build leaves the kernels native", async (t) => {
  const [cache, mark] = [fresh(), join(fresh(), "deleted")];
  const once = `[ -e '${mark}' ] || { touch '${mark}'; rm -r '${cache}/kernels'; }`;
  const compiler = compilerThat(`case "$*" in *-shared*) ${once};; esac; exec ${realCompiler} "$@"`);
  const report = await run(t, program() + REPORT, { STEINFLOW_CACHE: cache, ...compiler });
  t.like(report, { isLoaded: true, refusal: null });
  t.true(existsSync(mark));
});

withCompiler("a result that waited for the compiler is as well known as any other", async (t) => {
  const source = `${program()}
    const { debugNaN } = await import("steinflow");
    const both = jit((z) => [sums(z), sums(z).add(${N}).floor()])(x);
    await both[0].data();
    const messageOf = (f) => Promise.resolve().then(f).then(() => "none", (error) => error.message);
    const index = await messageOf(() => x.take(both[1]));
    debugNaN(true);
    const nan = await messageOf(() => both[0].neg().log().data());
    console.log(JSON.stringify({ isLoaded, index, nan }));`;
  const { isLoaded, index, nan } = await run(t, source);
  t.true(isLoaded);
  t.regex(index, /has no index/);
  t.regex(nan, /^log: it made a NaN/);
});

withCompiler("native kernels run inside a user's own worker threads", async (t) => {
  const inner = `${program(N, 'await setBackend("auto", { threads: 2 });')}
    process.getBuiltinModule("node:worker_threads").parentPort.postMessage({ result, isLoaded });`;
  const file = join(fresh(), "worker.mjs");
  writeFileSync(file, inner.replace('"steinflow"', JSON.stringify(import.meta.resolve("steinflow"))));
  const source = `import { once } from "node:events"; import { Worker } from "node:worker_threads";
    const workers = [1, 2].map(() => new Worker(${JSON.stringify(file)}, { execArgv: [] }));
    console.log(JSON.stringify((await Promise.all(workers.map((worker) => once(worker, "message")))).flat()));`;
  for (const { result, isLoaded } of await run(t, source)) {
    t.true(isLoaded);
    await assertClose(t, result, expected, { relative: 1e-5 });
  }
});

withCompiler('a light program, and any on "wasm", never starts a compiler', async (t) => {
  for (const source of [program(100), program(N, 'await setBackend("wasm");')]) {
    const mark = join(fresh(), "started");
    const { isLoaded } = await run(
      t,
      `${source} console.log(JSON.stringify({ isLoaded }));`,
      compilerThat(`touch '${mark}'`),
    );
    t.false(isLoaded || existsSync(mark));
  }
});

test("the cache drops what was used longest ago, and only its own files", async (t) => {
  const folder = fresh();
  cacheLimits.entries = 3;
  writeFileSync(join(folder, "notes.txt"), "kept");
  const add = async (text, age) => {
    const path = await insert(folder, text, async (file) => writeFileSync(file, text));
    utimesSync(path, Date.now() / 1000 - age, Date.now() / 1000 - age);
  };
  for (const [k, text] of ["a", "b", "c"].entries()) await add(text, 100 - k);
  await lookUp(folder, "a");
  await add("d", 0);
  const found = await Promise.all([..."abcd"].map((text) => lookUp(folder, text)));
  t.deepEqual(found.map(Boolean), [true, false, true, true]);
  t.true(existsSync(join(folder, "notes.txt")));
});

const hasClang = spawnSync("clang", ["--version"]).status === 0;

(hasClang ? test : test.skip)("the C for arm64 compiles", async (t) => {
  const { grad, squaredKsd, zeros } = await import("steinflow");
  const [{ compile }, { allSteps }, { layOut }, { Launches }, { writeLibrary }, { trace }] =
    await Promise.all(
      [
        "backends/compiler/compile",
        "backends/compiler/plan",
        "backends/cpu/layout",
        "backends/cpu/launch",
        "backends/native/writer",
        "core/trace",
      ].map((path) => import(`../../dist/${path}.js`)),
    );
  const target = {
    vectorBytes: 16,
    minLanes: 2,
    registers: 32,
    accumulators: 24,
    stageLatency: 22,
    longestBody: 400,
    hasMulAdd: true,
  };
  const gradient = grad((x) => squaredKsd(x, (z) => z.floor().add(z.sin()).max()));
  const inputs = ["float32", "float64"].map((dtype) => zeros([301, 2], { dtype }));
  const plan = compile(trace("test", inputs, (xs) => xs.map((x) => gradient(x))).graph);
  const kernels = allSteps(plan.steps).filter(({ kind }) => kind === "kernel");
  const loops = kernels.map((kernel) => new Launches(kernel, plan.make, target, layOut(plan)).quick().loops);
  const input = writeLibrary(loops, { name: "arm64", vectorBytes: 16 });
  const args = [
    "--target=aarch64-linux-gnu",
    "-O1",
    "-w",
    "-c",
    "-x",
    "c",
    "-",
    "-o",
    join(fresh(), "arm.o"),
  ];
  const { status, stderr } = spawnSync("clang", args, { input, encoding: "utf8" });
  t.is(status, 0, stderr);
});

withCompiler("a kernel that repeats another is not dropped", async (t) => {
  const densitiesOn = (backend) => `
    import { createMap, maps, random, setBackend } from "steinflow";
    await setBackend("${backend}");
    const family = maps.blockNaf();
    const map = createMap(family, { dimension: 8, params: family.init(random.key(0), 8, { dtype: "float32" }) });
    console.log(JSON.stringify(await map.logDensity(map.sample(random.key(1), 512)).array()));`;
  const [actual, ofWasm] = [await run(t, densitiesOn("native")), await run(t, densitiesOn("wasm"))];
  t.true(actual.every(Number.isFinite));
  await assertClose(t, actual, ofWasm, 1e-3);
});
