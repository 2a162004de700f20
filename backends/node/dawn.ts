/** Dawn shuts down when this object is collected. */
let dawn: GPU | undefined;

/**
 * Where Vulkan has no usable driver, Dawn says so on standard error, from native code. So another process asks
 * first. This gives its complaint, or `undefined` if there is an adapter or if the question could not be put.
 */
function vulkanComplaint(): Promise<string | undefined> {
  const loaded = process.getBuiltinModule("node:module").createRequire(process.execPath).cache;
  const addon = Object.keys(loaded).find((path) => path.endsWith("dawn.node"));
  if (process.platform !== "linux" || !addon || process.versions.electron) return Promise.resolve(undefined);
  const question = `globalThis.gpu = require(process.argv[1]).create([]);
    gpu.requestAdapter().then((adapter) => console.log(adapter ? "some" : "none"));`;
  return new Promise<string | undefined>((resolve) => {
    const options = { env: { ...process.env, NODE_OPTIONS: "" }, timeout: 30_000 };
    process
      .getBuiltinModule("node:child_process")
      .execFile(process.execPath, ["-e", question, addon], options, (_, answer, complaint) =>
        resolve(answer.includes("none") ? complaint.trim().split("\n")[0] : undefined),
      );
  }).catch(() => undefined);
}

/** The WebGPU of the package `webgpu`, or why there is none. */
export async function loadDawn(): Promise<GPU | string> {
  if (dawn) return dawn;
  // A name that bundlers cannot follow, since the package is optional and native.
  const name = ["web", "gpu"].join("");
  let create: (options: string[]) => GPU;
  try {
    ({ create } = await import(/* @vite-ignore */ /* webpackIgnore: true */ name));
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return code === "ERR_MODULE_NOT_FOUND"
      ? "the webgpu package is not installed (npm install webgpu)"
      : `the webgpu package did not load (${message})`;
  }
  const complaint = await vulkanComplaint();
  if (complaint !== undefined) return `there is no WebGPU adapter${complaint && ` (${complaint})`}`;
  dawn ??= create([]);
  return dawn;
}
