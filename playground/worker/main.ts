// The worker: it runs the typed code and all of the library, one request at a time.
import { type BackendName, backendInfo, SteinflowError, setBackend } from "../../index.ts";
import type { Failure, Report, Request } from "../messages.ts";
import { evaluate, failureOf, names } from "./code.ts";
import { evidence } from "./evidence.ts";
import { flow } from "./flow.ts";
import type { Outcome } from "./job.ts";
import { requireLogDensity, type Survey, survey } from "./landscape.ts";
import { race } from "./race.ts";
import { transport } from "./transport.ts";

const jobs = { flow, race, smc: evidence, transport, scores: transport };
const nothingToSay: Outcome = { text: "", warnings: [] };

const report = (message: Report): void => postMessage(message);

async function openBackend(choice: BackendName, reason = ""): Promise<void> {
  await setBackend(choice);
  const info = await backendInfo();
  const wasm = `WASM, ${info.threads} ${info.threads === 1 ? "thread" : "threads"}`;
  const gpu = `WebGPU (${info.adapter})${choice === "auto" ? ` and ${wasm}` : ""}`;
  const name = info.name === "wasm" ? wasm : gpu;
  report({ type: "backend", name, reason: choice === "auto" ? info.reason : reason });
}

let latest: (Survey & { code: string }) | undefined;

/** The search is made once for a density's code. */
async function surveyOf({ code: { density: code }, backend }: Request): Promise<Survey> {
  if (latest?.code !== code) {
    const target = requireLogDensity(evaluate("density", code));
    report({ type: "progress", text: "Looking for the density's mass…" });
    await setBackend("wasm");
    latest = { ...(await survey(target)), code };
    await setBackend(backend);
  }
  const { code: _, ...found } = latest;
  return found;
}

const needsFloat64 = (error: unknown): boolean =>
  error instanceof SteinflowError && error.operation === "webgpu" && error.code === "dtype";

async function answer(request: Request, reason?: string): Promise<void> {
  let suspect: Failure["place"] = "backend";
  async function perform({ job, backend }: Request): Promise<Outcome> {
    await openBackend(backend, reason);
    if (job === "backend") return nothingToSay;
    suspect = "density";
    const found = await surveyOf(request);
    report({ type: "landscape", landscape: found.landscape });
    if (job === "preview") return nothingToSay;
    report({ type: "progress", text: "Running…" });
    return jobs[job]({
      ...request,
      ...found,
      report,
      suspect(editor) {
        suspect = editor;
      },
    });
  }
  try {
    const { text, warnings } = await perform(request);
    report({ type: "done", text, warnings: warnings.map(({ message }) => message) });
  } catch (error) {
    if (request.backend === "webgpu" && needsFloat64(error))
      return answer({ ...request, backend: "wasm" }, "this job needs float64, which WebGPU lacks");
    report({ type: "failed", failure: failureOf(error, suspect) });
  }
}

// Typed code may lie deep under the library's own calls.
Error.stackTraceLimit = 200;
report({ type: "names", names });
addEventListener("message", ({ data }: MessageEvent<Request>) => answer(data));
