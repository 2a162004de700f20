// The two parts of dist/ that are joined into few modules.
import { chmodSync, readFileSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { build, transformSync } from "esbuild";
import { root } from "./project.js";

/** Operators that no message holds, and that cannot run into their neighbours as those of `a - -b` or `<u32> =` would. */
const SPACED_OPERATOR = /(?<!>) (=|==|!=|\+=|\+|\*|\/|&&|\|\||<<|>>) /g;

/** A minifier cannot enter strings of WGSL. Once it has run, the comments and the layout that remain are theirs. */
const withCompactWgsl = (code) =>
  transformSync(code.replace(/^\s*\/\/.*\n/gm, ""), { minifyWhitespace: true })
    .code.replace(SPACED_OPERATOR, "$1")
    .replace(/([;{}])\n\s*|([;{]) | (?=[{}])/g, "$1$2");

/** The WebGPU back end is loaded all at once or never, so adapter.js takes in the rest. The tests run it in this form. */
export async function bundleWebGpu() {
  const folder = join(root, "dist/backends/webgpu");
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir, namespace }) => {
      if (namespace === "outside") return { path, external: true };
      const fromFolder = relative(folder, join(resolveDir, path)).replaceAll(sep, "/");
      // This one is loaded at the start in any case.
      if (fromFolder === "presence.js") return { path: "./presence.js", namespace: "outside" };
      return fromFolder.startsWith("..") ? { path: fromFolder, namespace: "outside" } : undefined;
    });
    // Each module outside is imported in one place, since a bundler writes a call for every import of a lazy module.
    bundler.onLoad({ filter: /./, namespace: "outside" }, async ({ path }) => {
      const names = Object.keys(await import(pathToFileURL(join(folder, path))));
      return { contents: `export { ${names} } from "${path}";` };
    });
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => ({
      contents: withCompactWgsl(readFileSync(path, "utf8")),
    }));
  };
  const entry = join(folder, "adapter.js");
  await build({
    absWorkingDir: root,
    entryPoints: [entry],
    outfile: entry,
    allowOverwrite: true,
    bundle: true,
    format: "esm",
    plugins: [{ name: "webgpu", setup }],
    logLevel: "error",
  });
}

/** Node spends far longer on finding and loading hundreds of modules than on a first result, so it gets few. */
export async function bundleForNode() {
  await build({
    absWorkingDir: root,
    entryPoints: { index: "dist/index.js", node: "dist/node.js", cli: "dist/cli/main.js" },
    outdir: "dist/bundled",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    packages: "external",
    // Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 160,
    logLevel: "error",
  });
  chmodSync(join(root, "dist/bundled/cli.js"), 0o755);
}
