import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** A folder that lasts for one test. `file(name)` gives a path in it, and writes `content` there if given. */
export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), "steinflow-"));
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  function file(name, content) {
    if (content !== undefined) writeFileSync(join(folder, name), content);
    return join(folder, name);
  }
  return { folder, file };
}
