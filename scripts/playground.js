// Builds the playground into out/playground, and serves it on localhost unless --build is given.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { serve } from "../test/support/serve.js";
import { buildPlayground, isolationHeaders } from "./build-playground.js";
import { root } from "./project.js";

const USUAL_PORT = 8173;

async function main() {
  const { values } = parseArgs({ options: { build: { type: "boolean" }, port: { type: "string" } } });
  const port = Number(values.port ?? USUAL_PORT);
  const folder = join(root, "out/playground");
  await buildPlayground(folder);
  if (values.build) return console.log(`The playground's static files are in ${folder}`);
  const { url } = await serve(folder, isolationHeaders, port).catch((error) => {
    if (error.code !== "EADDRINUSE" || values.port) throw error;
    return serve(folder, isolationHeaders);
  });
  console.log(`The playground is at ${url} (Ctrl+C ends it)`);
}

await main().catch((error) => {
  console.error(`${error.message}\nUsage: npm run playground -- [--port NUMBER] [--build]`);
  process.exitCode = 1;
});
