import test from "ava";
import { Word } from "../../dist/backends/cpu/worker.js";
import { assertClose } from "../support/assertions.js";
import { launchBrowser } from "../support/chromium.js";
import { assertGaussian, GAUSSIAN, isolatedHost, open, plainHost } from "./visit.js";

test.serial("each button reaches a typed density on WASM, from a plain static host", async (t) => {
  const { page, text, fill, press, points } = await open(t, plainHost);
  t.is(await text("backend-name"), "WASM, 1 thread");
  await fill({ "density-code": GAUSSIAN });
  t.regex(await press("flow"), /^KSD 0\.0\d+ at step 300/);
  assertGaussian(t, await points());
  t.is(await page.locator("#contours [aria-label=contour] path").count(), 5);
  t.is((await page.getAttribute("#curves [aria-label=line] path", "d")).split("L").length, 301);

  // A contour that holds the share q of a 2-D Gaussian has the area −2π σ₁σ₂ log(1 − q).
  const area = await page.evaluate(() => {
    const [{ massBelow, low, high, cells }] = globalThis["last landscape"].landscape.patches;
    return (
      (massBelow.filter((share) => share > 0.1).length * (high[0] - low[0]) * (high[1] - low[1])) / cells ** 2
    );
  });
  t.true(Math.abs(area / (Math.PI * Math.log(10)) - 1) < 0.02, `area ${area}`);

  t.is(await text("warnings"), "");

  const race = /^(.*?)\. .*lower is better: learned (0\.\d+), tuned SVGD (0\.\d+)/.exec(await press("race"));
  const ratio = race[2] / race[3];
  const isTie = Math.max(ratio, 1 / ratio) <= 1.05;
  t.is(race[1], isTie ? "It is a tie" : ratio < 1 ? "The learned sampler wins" : "Tuned SVGD wins");
  t.is(await page.locator("#curves [aria-label=line] path").count(), 2);
  assertGaussian(t, await points());

  for (const job of ["transport", "scores"]) {
    t.regex(await press(job), /1000 independent draws/);
    assertGaussian(t, await points());
    t.is(await text("warnings"), "");
  }

  // Z = 2π σ₁σ₂.
  const [, logZ, error] = /^log Z = (\S+) ± (\S+),/.exec(await press("smc")).map(Number);
  t.true(error < 0.1 && Math.abs(logZ - Math.log(Math.PI)) < 4 * error, `${logZ} ± ${error}`);
  t.is(await page.evaluate(() => globalThis["last frame"].clouds[0].weights.length), 1000);
  t.is(await page.locator("#curves circle").count(), 1);

  await page.selectOption("#backend", "webgpu");
  t.is(await press("flow"), "Stopped by an error.");
  t.regex(await text("backend-error"), /WebGPU was asked for/);
});

test.serial("WebGPU moves the particles as WASM does, and leaves float64 to it", async (t) => {
  const within = await launchBrowser({ webgpu: true });
  t.teardown(() => within.close());
  const viewport = { width: 400, height: 400 };
  const { page, text, finish, fill, press, points } = await open(t, isolatedHost, { within, viewport });
  const dynamics = "return svgd(target, { stepSize: 0.1, kernel: kernels.rbf({ bandwidth: 1 }) });";
  await fill({ count: 30, steps: 8, "density-code": GAUSSIAN, "dynamics-code": dynamics });
  await press("flow");
  const onWasm = await points();
  await page.selectOption("#backend", "webgpu");
  await finish();
  t.regex(await press("flow"), /at step 8/);
  t.regex(await text("backend-name"), /^WebGPU/);
  const onGpu = await points();
  await assertClose(t, onGpu, onWasm, { relative: 0, absolute: 1e-3 });
  await fill({ "density-code": "throw new Error(counters().dispatches);" });
  await press("flow");
  t.regex(await text("density-error"), /^Line 1: [1-9]\d*$/);

  await fill({ "density-code": "return ([x, y]) => x * y;" });
  await press("flow");
  t.regex(await text("density-error"), /float64/);
  t.regex(await text("backend-name"), /^WebGPU/, "to mention float64 is not to need it");

  const step = '({ particles }) => ({ particles: particles.astype("float64").sin().astype("float32") })';
  const inFloat64 = `return { init: (particles) => ({ particles }), step: ${step} };`;
  await fill({ "density-code": GAUSSIAN, "dynamics-code": inFloat64 });
  t.regex(await press("flow"), /at step 8/);
  t.regex(await text("backend-name"), /^WASM/);
  t.regex(await text("backend-reason"), /needs float64/);
});

/** Runs in the worker. It counts the tasks that are offered to all threads, and those that this one finishes. */
function countTasks({ unfinished, failed }) {
  Object.defineProperty(navigator, "hardwareConcurrency", { value: 3 });
  globalThis.tasks = { offered: 0, own: 0, failed: 0 };
  for (const [method, word, name] of [
    ["store", unfinished, "offered"],
    ["sub", unfinished, "own"],
    ["exchange", failed, "failed"],
  ]) {
    const original = Atomics[method];
    Atomics[method] = (words, index, value) => {
      const result = original(words, index, value);
      if (index === word) globalThis.tasks[name] += method === "exchange" ? result : value;
      return result;
    };
  }
}

test.serial("an isolated page shares the work among threads, and gets the bits of one thread", async (t) => {
  const [shared, alone] = [await open(t, isolatedHost), await open(t, plainHost)];
  const [worker] = shared.page.workers();
  await worker.evaluate(countTasks, Word);
  for (const { fill, press } of [shared, alone]) {
    await fill({ count: 1000, steps: 24 });
    t.regex(await press("flow"), /at step 24/);
  }
  t.is(await shared.text("backend-name"), "WASM, 3 threads");
  const tasks = await worker.evaluate(() => globalThis.tasks);
  t.true(tasks.own > 0 && tasks.own < tasks.offered);
  t.is(tasks.failed, 0);
  t.deepEqual(await shared.points(), await alone.points());
});

test.serial(
  "at phone width: code waits to be run, errors stand by their editor, and keys run and stop",
  async (t) => {
    const code = encodeURIComponent("throw new Error('from a link')");
    const options = { suffix: `?density=${code}#${code}`, viewport: { width: 340, height: 700 } };
    const { page, text, finish, fill, press } = await open(t, plainHost, options);
    t.is(await text("density-error"), "");
    t.is(await page.evaluate(() => document.documentElement.scrollWidth), 340);

    await fill({
      "density-code": "throw new Error('too soon');",
      "dynamics-code": "throw new Error('too soon');",
    });
    await page.selectOption("#backend", "wasm");
    t.regex(await finish(), /^Press Run/);
    for (const choice of ["Donut", "Your own"]) {
      await page.selectOption("#density-menu", choice);
      t.regex(await finish(), /^Press Run/);
    }
    t.regex(await text("density-code"), /too soon/);

    for (const [editor, faulty, message] of [
      ["density", "return (x) => {", /^Line 1: SyntaxError/],
      ["dynamics", "const a = 1;\nconst b = ;\nreturn a;", /^Line 2: SyntaxError/],
      [
        "density",
        "return ([x, y]) => x.sqrt().sub(x.square()).sub(y.square().div(2));",
        /^The log density is NaN at \[-.*starts/,
      ],
      [
        "density",
        "return ([x, y]) => x.log().sub(x).sub(y.square().div(2));",
        /NaN at \[-.*\d+ of 200 particles are lost/,
      ],
      ["density", "(x) => x.sum()", /returns nothing/],
      ["density", "return (x) => x.square();", /scalar.*float64\[2\]/],
      ["density", "return (x, y) => x.mul(y);", /one point.*square brackets/],
      ["density", "return (x) => x.square().sum();", /rises without end.*minus sign/],
      ["density", "return ([x, y]) => x.exp().sub(y.square());", /rises without end/],
      ["density", "return targets.funnel(3);", /2 dimensions/],
      ["density", "return (x) =>\n  x * 2;", /^Line 2: .*\.mul/],
      ["dynamics", "\n\nreturn svgd(target, { step: 1 });", /^Line 3: svgd: .*step/],
      ["dynamics", "return svgd(target, { stepSize: 1e30 });", /^The dynamics blew up/],
      [
        "dynamics",
        "return { init: (particles) => ({ particles }), step: (s) => ({ particles: s.particles.mul(1.2) }) };",
        /^The dynamics blew up: by step 300/,
      ],
      [
        "dynamics",
        "return { init: (particles) => ({ particles }), step: (s) => ({ particles: s.particles.log() }) };",
        /^run: at step 1 /,
      ],
    ]) {
      await fill({
        "density-code": GAUSSIAN,
        "dynamics-code": "return svgd(target);",
        [`${editor}-code`]: faulty,
      });
      t.is(await press("flow"), "Stopped by an error.");
      t.regex(await text(`${editor}-error`), message);
      t.is(await text(`${editor === "density" ? "dynamics" : "density"}-error`), "");
    }

    await fill({ "density-code": "return ([x, y]) => x.log().sub(x).sub(y.square());" });
    await press("scores");
    t.regex(await text("density-error"), /^The log density is NaN/);

    await fill({ "density-code": "return (" });
    await press("flow");
    t.is(
      await page.locator("[aria-label=contour] path, [aria-label=line] path").count(),
      0,
      "no old result stays",
    );

    await fill({ "density-code": GAUSSIAN, steps: 5, "dynamics-code": 'console.log("looping"); for (;;);' });
    await Promise.all([page.waitForEvent("console"), page.keyboard.press("Control+Enter")]);
    await page.keyboard.press("Escape");
    t.is(await finish(), "Stopped.");

    await page.selectOption("#dynamics-menu", "Langevin, written out");
    await page.focus("#backend");
    for (const key of ["Tab", "Enter"]) await page.keyboard.press(key);
    t.regex(await finish(), /at step 5/);
    for (const top of [0, 10_000]) {
      await page.evaluate((top) => scrollTo({ top }), top);
      const { y, height } = await page.locator("#status").boundingBox();
      t.true(y >= 0 && y + height <= 700, "the status is in sight");
    }
    t.is(await text("dynamics-error"), "");
  },
);

const inPlace = (start) => `return { init: (x) => (${start}), step: (state) => state };`;

test.serial(
  "distant modes are all drawn, a run that misses one says so, and the view zooms and pans",
  async (t) => {
    const { page, text, finish, fill, press, ticks } = await open(t, plainHost);
    const mixture = (far) => `return targets.gaussianMixture([[0, 0], [${far}, 0]], { sd: 0.6 });`;
    await fill({ "density-code": mixture(12) });
    t.regex(await press("flow"), /See the warnings/);
    t.regex(await text("warnings"), /miss part of the density: about (4[5-9]|5\d)%/);
    const masses = await page.evaluate(() =>
      globalThis["last landscape"].landscape.patches.map(({ low, high, massBelow }) => [
        Math.round((low[0] + high[0]) / 2) + 0,
        massBelow.some((share) => share > 0.99),
      ]),
    );
    t.deepEqual(masses, [
      [0, true],
      [12, true],
    ]);
    const whole = await ticks("contours", "x");
    t.true(whole[0] <= 0 && whole.at(-1) >= 10, `${whole}`);

    t.is(await text("outside"), "");
    for (let k = 0; k < 3; k++) await page.click("#zoom [value='+']");
    const near = await ticks("contours", "x");
    t.true(near[0] > 2 && near.at(-1) < 10, `${near}`);
    t.is(await text("outside"), "200 out of view");
    const { x, y, width } = await page.locator("#plane").boundingBox();
    await page.mouse.move(x + 0.2 * width, y + width / 2);
    await page.mouse.down();
    await page.mouse.move(x + 0.8 * width, y + width / 2);
    await page.mouse.up();
    t.true((await ticks("contours", "x"))[0] < near[0] - 1);
    await page.keyboard.press("0");
    t.deepEqual(await ticks("contours", "x"), whole);

    await page.selectOption("#backend", "wasm");
    await finish();
    t.deepEqual([await text("warnings"), await text("legend")], ["", ""], "a result goes with its warnings");

    // Weights count: these make N(0, I) into N((0.5, 0), I), whose Z is 3 here.
    const weighted = "{ particles: x, logWeights: x.matmul(tensor([0.5, 0])).add(Math.log(3) - 0.125) }";
    const shifted = "return (x) => x.sub(tensor([0.5, 0])).square().sum().div(-2);";
    await fill({ steps: 1, count: 1000, "density-code": shifted, "dynamics-code": inPlace(weighted) });
    const [, ksd, logZ] = /^KSD (\S+) at step 1. The weights give log Z = (\S+)\.$/.exec(await press("flow"));
    t.true(ksd < 0.15 && Math.abs(logZ - Math.log(3)) < 0.07, `${ksd}, ${logZ}`);

    await fill({ count: 200, "dynamics-code": inPlace("{ particles: x.add(8) }") });
    await press("flow");
    t.regex(await text("warnings"), /100% of the particles lie outside/);

    const shrinking =
      "return { init: (x) => ({ particles: x.mul(1e8) }), step: (s) => ({ particles: s.particles.div(10) }) };";
    await fill({ steps: 8, "dynamics-code": shrinking });
    await press("flow");
    const labels = await ticks("curves", "y");
    t.true(
      labels.length >= 4 && labels.every((label) => label > 0) && labels.at(-1) / labels[0] > 1e5,
      `${labels}`,
    );

    await fill({ "density-code": "return ([x, y]) => y.square().neg();" });
    await press("flow");
    t.regex(await text("density-doubt"), /may be improper/);
  },
);

test.serial("presets that are hard to tune end without a warning", async (t) => {
  const { page, text, finish, press } = await open(t, plainHost);
  for (const [density, method] of [
    ["Banana", "Fisher-Rao flow"],
    ["Spaceships", "Annealed SVGD"],
  ]) {
    await page.selectOption("#density-menu", density);
    await page.selectOption("#dynamics-menu", method);
    await finish();
    t.regex(await press("flow"), /at step 300/);
    t.is(await text("warnings"), "");
  }
});

test.serial("typed code survives edits of presets and a reload, and still waits to be run", async (t) => {
  const { page, text, finish, fill, press, code } = await open(t, plainHost);
  const own = "throw new Error('mine');";
  await fill({ "density-code": own });
  await page.selectOption("#density-menu", "Donut");
  await page.focus("#density-code");
  await page.keyboard.press("Control+End");
  await page.keyboard.type(" ");
  t.is(await page.inputValue("#density-menu"), "Your own 2");
  await page.selectOption("#density-menu", "Your own");
  t.is(await code("density"), own);

  await page.reload();
  t.regex(await finish(), /^Press Run/);
  t.deepEqual([await code("density"), await text("density-error")], [own, ""]);
  await press("flow");
  t.is(await text("density-error"), "Line 1: mine");
  await page.selectOption("#density-menu", "Your own 2");
  t.is(await code("density"), "return targets.donut(); ");

  await page.focus("#density-code");
  await page.keyboard.press("Control+End");
  await page.keyboard.type("targets.gaussianMi");
  t.is(await page.textContent(".cm-tooltip-autocomplete [aria-selected=true]"), "gaussianMixture");
  await page.keyboard.press("Escape");
  for (let k = 0; k < 18; k++) await page.keyboard.press("Control+z");
  t.is(await code("density"), "return targets.donut(); ");
  await page.keyboard.press("Tab");
  t.is(await page.evaluate(() => document.activeElement.id), "dynamics-menu");

  await fill({ "density-code": "for (;;);" });
  await page.keyboard.press("Control+Enter");
  await page.selectOption("#backend", "wasm");
  t.regex(await finish(), /^Stopped, since the back end was changed/);
  t.is(await code("density"), "for (;;);");
});

test.serial("without storage the page works, and says that a reload loses the code", async (t) => {
  const script = () =>
    Object.defineProperty(globalThis, "localStorage", {
      get() {
        throw new Error("denied");
      },
    });
  const { page, fill, code } = await open(t, plainHost, { script });
  await fill({ "density-code": GAUSSIAN });
  t.is(await code("density"), GAUSSIAN);
  t.true(await page.isVisible("#unsaved"));
});
