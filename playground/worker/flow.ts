import { type Dynamics, type RunResult, random, run } from "../../index.ts";
import { evaluate } from "./code.ts";
import { cloudsOf, type Job, type Outcome, observe, startingParticles } from "./job.ts";

/** The particles are shown after each leg of a run. Legs grow until one takes this long. */
const LEG_MILLISECONDS = 400;
const LONGEST_LEG = 128;

/** Runs the dynamics in the editor, and reports every step. */
export async function flow({ target, code, particles, steps, seed, report }: Job): Promise<Outcome> {
  const dynamics = evaluate("dynamics", code.dynamics, { target }) as Dynamics;
  const start = startingParticles(random.key(seed), particles);
  const record = (state: { particles: typeof start }) => observe(state.particles, target);
  report({ type: "series", names: ["particles"], axis: "step", length: steps });
  report({ type: "frame", clouds: await cloudsOf(observe(start, target), 0), milliseconds: 200 });

  let position: Omit<RunResult, "info"> | undefined;
  let ksd = Number.NaN;
  for (let done = 0, leg = 8; done < steps; done = position.step) {
    const began = performance.now();
    const options = { steps: Math.min(leg, steps - done), seed, record };
    const { info, ...reached } = await run(dynamics, position ?? start, options);
    for (const cloud of await cloudsOf(info, done + 1)) {
      // Most happens in the first steps, so they are shown for longest.
      report({ type: "frame", clouds: [cloud], milliseconds: 120 / Math.sqrt(cloud.measured.at) });
      ksd = cloud.measured.ksd;
    }
    position = reached;
    if (performance.now() - began < LEG_MILLISECONDS) leg = Math.min(2 * leg, LONGEST_LEG);
  }
  return { text: `KSD ${ksd.toPrecision(3)} at step ${steps}.`, warnings: position?.warnings ?? [] };
}
