// The page. It reads nothing from its address, and runs typed code only when its user asks.
import type { Report, Request } from "../messages.ts";
import { names } from "./code-view.ts";
import { byId } from "./dom.ts";
import { Editor } from "./editor.ts";
import { densities, methods } from "./presets.ts";
import { Runner } from "./runner.ts";
import { Scene } from "./scene.ts";
import { enableZoom } from "./zoom.ts";

const form = byId<HTMLFormElement>("controls");
const backend = byId<HTMLSelectElement>("backend");
const stopButton = byId<HTMLButtonElement>("stop");
const status = byId("status");

const editors = {
  density: new Editor("density", densities, () => preview("the density")),
  dynamics: new Editor("dynamics", methods),
};
const scene = new Scene();
enableZoom(scene);
const runner = new Runner((reports) => {
  for (const report of reports) show(report);
  scene.paint();
});

/** What the status says once the page has prepared itself. */
let whenReady = "";

function setStatus(text: string, isBusy: boolean): void {
  status.textContent = text;
  // A screen reader waits for the end, and is spared every iteration.
  status.ariaBusy = String(isBusy);
  // Unlike `disabled`, this does not drop the keyboard's focus.
  stopButton.ariaDisabled = String(!isBusy);
}

function show(report: Report): void {
  scene.take(report);
  if (report.type === "backend") {
    byId("backend-name").textContent = report.name;
    byId("backend-reason").textContent = report.reason;
  } else if (report.type === "names") {
    Object.assign(names, report.names);
  } else if (report.type === "landscape") {
    byId("density-doubt").textContent = report.landscape.doubt ?? "";
  } else if (report.type === "progress") {
    setStatus(report.text, true);
  } else if (report.type === "done") {
    const flag = report.warnings.length > 0 ? " See the warnings." : "";
    setStatus((report.text || `${whenReady}Press Run to move the particles.`) + flag, false);
    byId("warnings").textContent = report.warnings.map((text) => `Warning: ${text}`).join("\n");
  } else if (report.type === "failed") {
    const { place, message } = report.failure;
    setStatus("Stopped by an error.", false);
    if (place === "backend") byId("backend-error").textContent = message;
    else editors[place].show(report.failure);
  }
}

let current: Request["job"] = "backend";
const isPreparation = (job: Request["job"]) => job === "backend" || job === "preview";

/** `changed` is what makes the page start by itself. */
function start(job: Request["job"], changed?: string): void {
  const endsJob = changed && status.ariaBusy === "true" && !isPreparation(current);
  whenReady = endsJob ? `Stopped, since ${changed} was changed. ` : "";
  current = job;
  for (const editor of Object.values(editors)) editor.show(undefined);
  byId("backend-error").textContent = "";
  clearResults();
  setStatus(isPreparation(job) ? `${whenReady}Preparing…` : "Running…", true);
  const number = (id: string) => byId<HTMLInputElement>(id).valueAsNumber;
  runner.start({
    job,
    code: { density: editors.density.code, dynamics: editors.dynamics.code },
    backend: backend.value as Request["backend"],
    particles: number("count"),
    steps: number("steps"),
    seed: number("seed"),
  });
}

let drawnCode = "";

/** No result stays on show without its warnings, nor beside the error of other code. */
function clearResults(): void {
  const keepsDensity = drawnCode === editors.density.code;
  drawnCode = editors.density.code;
  scene.clear(keepsDensity);
  byId("warnings").textContent = "";
  if (!keepsDensity) byId("density-doubt").textContent = "";
}

/** Draws a preset. Typed code waits to be run, over an empty plot. */
function preview(changed?: string): void {
  start(editors.density.isPreset ? "preview" : "backend", changed);
}

function stop(): void {
  if (status.ariaBusy !== "true") return;
  runner.stop();
  setStatus("Stopped.", false);
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  start(((event.submitter as HTMLButtonElement | null)?.value ?? "flow") as Request["job"]);
  // On a phone the plots may be out of sight.
  byId("plane").scrollIntoView({ block: "nearest" });
});
stopButton.addEventListener("click", stop);
backend.addEventListener("change", () =>
  status.ariaBusy === "true" && current === "preview" ? preview() : start("backend", "the back end"),
);
addEventListener("keydown", (event) => {
  // An editor takes Esc while it offers completions.
  if (event.key === "Escape" && !event.defaultPrevented) stop();
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    form.requestSubmit();
  }
});
new ResizeObserver(() => scene.repaint()).observe(byId("plane"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => scene.repaint());

preview();
