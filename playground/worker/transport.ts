import { fitTransport, grad, random } from "../../index.ts";
import { requireNoneLost } from "./blame.ts";
import { cloudsOf, type Job, type Outcome, observe } from "./job.ts";
import { verdictOn } from "./verdict.ts";

const DRAWS = 1000;
const ITERATIONS = { afterParticles: 200, fromScores: 1500 };
const TRAINING_FRAMES = 40;
const GLIDE_FRAMES = 40;

/** Fits a map with the library's defaults, or from scores alone, and then shows it carry noise to the target. */
export async function transport(job: Job): Promise<Outcome> {
  const { target, seed, report } = job;
  const hasOnlyScores = job.job === "scores";
  const iterations = hasOnlyScores ? ITERATIONS.fromScores : ITERATIONS.afterParticles;
  const noise = random.normal(random.key(seed), [DRAWS, 2], { dtype: "float64" });
  const from = Float32Array.from(await noise.data());
  report({ type: "series", names: ["draws of the map"], axis: "iteration", length: iterations });
  report({ type: "frame", clouds: [{ points: from }], milliseconds: 0 });
  // Scores may be finite where the density is not, and would lead the map there.
  if (hasOnlyScores) await requireNoneLost(await cloudsOf(observe(noise, target), 0), job);

  let shown = -Infinity;
  const map = await fitTransport(hasOnlyScores ? { score: grad(target) } : target, {
    dimension: 2,
    objective: "stein",
    iterations,
    seed,
    async onProgress({ stage, iteration, map }) {
      const activity = stage === "explore" ? "Exploring the density: round" : "Training the map: iteration";
      report({ type: "progress", text: `${activity} ${iteration}…` });
      if (!map || (iteration < shown + iterations / TRAINING_FRAMES && iteration < iterations)) return;
      shown = iteration;
      const clouds = await cloudsOf(observe(map.forward(noise), target), iteration);
      report({ type: "frame", clouds, milliseconds: 0 });
    },
  });

  report({ type: "progress", text: "From noise to draws…" });
  const [{ points: to, measured }] = await cloudsOf(observe(map.forward(noise), target), iterations);
  for (let frame = 0; frame < GLIDE_FRAMES; frame++) {
    const share = (1 - Math.cos((Math.PI * frame) / GLIDE_FRAMES)) / 2;
    const points = from.map((start, k) => start + share * (to[k] - start));
    report({ type: "frame", clouds: [{ points }], milliseconds: frame === 0 ? 400 : 30 });
  }

  report({ type: "frame", clouds: [{ points: to, measured }], milliseconds: 0 });

  const { efficiency, polished } = map.diagnostics;
  const sentences = [
    `KSD ${measured.ksd.toPrecision(3)} for ${DRAWS} independent draws of the map.`,
    efficiency === undefined ? "" : `Effective sample size: ${Math.round(100 * efficiency)}%.`,
    polished === false
      ? "The Stein training was not kept: this is the map fitted to the explored particles."
      : "",
  ];
  // The search's draws are the check that this warning asks for.
  const own = map.warnings.filter(({ code }) => code !== "spread-unchecked" || job.draws.length === 0);
  const warnings = [...verdictOn({ points: to }, "the map's draws", job), ...own];
  return { text: sentences.filter(Boolean).join(" "), warnings };
}
