import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname, join } from "node:path";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml" };

/** Serves a folder on localhost, which counts as a secure context. Without an index.html, `/` is an empty page. */
export async function serve(folder, headers = {}, port = 0) {
  const server = createServer(async (request, response) => {
    const path = new URL(`http://localhost${request.url}`).pathname.replace(/\/$/, "/index.html");
    const empty = path === "/index.html" ? '<!doctype html><link rel="icon" href="data:,">' : undefined;
    const body = await readFile(join(folder, path)).catch(() => empty);
    response.writeHead(body ? 200 : 404, {
      ...headers,
      "content-type": TYPES[extname(path)] ?? "text/plain",
    });
    response.end(body);
  });
  await new Promise((resolve, reject) => server.once("error", reject).listen(port, "127.0.0.1", resolve));
  return {
    url: `http://127.0.0.1:${server.address().port}/`,
    close: () => server.close().closeAllConnections(),
  };
}
