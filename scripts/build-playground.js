import { build } from "esbuild";
import { root } from "./project.js";

/** The headers under which a browser allows shared memory, and so WASM threads. */
export const isolationHeaders = {
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-embedder-policy": "require-corp",
};

/** Writes the playground's four static files into a folder. */
export const buildPlayground = (outdir) =>
  build({
    absWorkingDir: root,
    entryPoints: {
      index: "playground/index.html",
      style: "playground/style.css",
      page: "playground/page/main.ts",
      worker: "playground/worker/main.ts",
    },
    loader: { ".html": "copy" },
    outdir,
    bundle: true,
    minify: true,
    format: "esm",
    logLevel: "warning",
  });
