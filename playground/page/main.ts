// The page. It reads nothing from its address or from storage, so only its user can make it run code.
import type { Report, Request } from "../messages.ts";
import { byId } from "./dom.ts";
import { Editor } from "./editor.ts";
import { densities, methods } from "./presets.ts";
import { Runner } from "./runner.ts";
import { Scene } from "./scene.ts";

const form = byId<HTMLFormElement>("controls");
const backend = byId<HTMLSelectElement>("backend");
const stopButton = byId<HTMLButtonElement>("stop");
const status = byId("status");

const editors = {
  density: new Editor("density", densities, () => start("preview")),
  dynamics: new Editor("dynamics", methods),
};
const scene = new Scene();
const runner = new Runner((reports) => {
  for (const report of reports) show(report);
  scene.paint();
});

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
  } else if (report.type === "progress") {
    setStatus(report.text, true);
  } else if (report.type === "done") {
    setStatus(report.text || "Press Run to move the particles.", false);
    byId("warnings").textContent = report.warnings.map((text) => `Warning: ${text}`).join("\n");
  } else if (report.type === "failed") {
    const { place, message } = report.failure;
    setStatus("Stopped by an error.", false);
    if (place === "backend") byId("backend-error").textContent = message;
    else editors[place].show(report.failure);
  }
}

function start(job: Request["job"]): void {
  for (const editor of Object.values(editors)) editor.show(undefined);
  for (const id of ["backend-error", "warnings"]) byId(id).textContent = "";
  setStatus(job === "backend" || job === "preview" ? "Preparing…" : "Running…", true);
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
backend.addEventListener("change", () => start("backend"));
addEventListener("keydown", (event) => {
  if (event.key === "Escape") stop();
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    form.requestSubmit();
  }
});
new ResizeObserver(() => scene.repaint()).observe(byId("plane"));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => scene.repaint());

start("preview");
