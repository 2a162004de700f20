// The default way to fit. In each round, particles are tempered from the best map so far, and new maps are fitted to them.
// When that gains little, the best is trained on the objective. One criterion, on fresh particles, judges every map.
import type { Tensor } from "../../../core/index.ts";
import { frameOf } from "../../methods/smc/frames.ts";
import { annealedAdam } from "../../toolkit/optim/wrappers.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { weigh } from "./assess.ts";
import { type Candidate, candidates, gaussianFit } from "./candidates.ts";
import { Contest } from "./contest.ts";
import { descend, type Trainable } from "./descend.ts";
import { type Attempt, bestOf, type Fitting, freshMap } from "./fitting.ts";
import { imitationLoss } from "./imitate.ts";
import { fromMap, fromWideGuess, roughParticles } from "./particles.ts";
import { inFrame } from "./trainables.ts";

const MAX_ROUNDS = 6;
/** A round that lowers the misfit by less than this is the last. */
const SETTLED = 0.1;
/** A kind of map whose misfit exceeds the best by this much is not fitted again. */
const HOPELESS = 1;
/** A Gaussian with this effective share is a shorter way to the target than a wide guess is. */
const NEARLY_GAUSSIAN = 0.05;
/** By how much tempering's log Z may exceed the map's before mass counts as lost. */
const LOST_MASS = 0.2;
const PRETRAINING = { iterations: 3000, rate: 0.01 };

/** No larger map is tried beside one with this misfit: its d² parameters or more would bring as much noise. */
const goodEnough = ({ shape: [n, d] }: Tensor): number => 0.02 + (0.75 * d * d) / n;

const unsettled: Warning = {
  code: "not-converged",
  message:
    "Searches for the target's mass kept finding it in other places or wider, so the map may miss some. Check that the density is proper; if it has a funnel, use a non-centred form.",
};

/** The best of our own maps, and whether it settled. It is trained on the objective only if it is to be handed back. */
async function rounds(fitting: Fitting, isTrained: boolean) {
  const rough = await roughParticles(fitting);
  const contest = new Contest(fitting, await gaussianFit(rough.particles));
  const { efficiency = 0 } = await weigh(fitting, contest.map);
  const tried = new Map<Candidate, { fitted: Trainable; misfit: number; isHopeless?: boolean }>();
  let mostEvidence = -Infinity;
  const startsBlind = efficiency < NEARLY_GAUSSIAN;

  for (let round = 1; ; round++) {
    const isBlind = round === 1 && startsBlind;
    const particles = await (isBlind
      ? fromWideGuess(fitting, rough.particles)
      : fromMap(fitting, contest.map, round));
    mostEvidence = Math.max(mostEvidence, particles.logEvidence);
    const before = await contest.begin(round, particles);
    // A map of the scouts is too wide, which costs it little misfit. It has done its job by leading to these particles.
    if (round === 2 && startsBlind) contest.vacate();
    const hasGained = () => isBlind || !(before - contest.misfit < SETTLED);

    for (const kind of candidates) {
      const last = tried.get(kind);
      if (last?.isHopeless) continue;
      const fitted = await (last && kind.refit
        ? kind.refit(fitting, particles, round, last.fitted)
        : kind.fit(fitting, particles, round));
      if (fitted) tried.set(kind, { fitted, misfit: await contest.enter(kind.name, fitted) });
      if (contest.misfit < goodEnough(particles.training)) break;
    }
    for (const last of tried.values()) last.isHopeless ||= last.misfit > contest.misfit + HOPELESS;

    if (isTrained && (!hasGained() || round === MAX_ROUNDS)) await contest.train(round);
    if (hasGained() && round < MAX_ROUNDS) continue;
    const hasLostMass = mostEvidence > (contest.figures.logEvidence as number) + LOST_MASS;
    const isSettled = rough.isSettled && particles.hasArrived && !hasGained() && !hasLostMass;
    return { contest, particles, round, warnings: isSettled ? [] : [unsettled] };
  }
}

/** Our own best map, or the user's family fitted to the particles that it led to. */
export async function inRounds(fitting: Fitting): Promise<Attempt> {
  const isOwnChoice = !fitting.family && fitting.reference === "normal";
  const { contest, particles, round, warnings } = await rounds(fitting, isOwnChoice);

  async function chosenFamily(attempt: number): Promise<Attempt> {
    const frame = await computed(frameOf(particles.training));
    const { iterations, rate } = PRETRAINING;
    const plan = {
      stage: "pretrain",
      attempt,
      iterations,
      optimizer: annealedAdam(iterations, rate),
    } as const;
    const trainable = inFrame(freshMap(fitting, attempt), frame);
    const { free, failure } = await descend(
      fitting,
      imitationLoss(particles.training, frame),
      trainable,
      plan,
    );
    const own = new Contest(fitting, { ...trainable, start: free }, contest.stages, failure);
    await own.begin(round, particles, fitting.family?.name ?? "coupling");
    await own.train(attempt);
    return own.result("Use a more flexible map, or leave the choice to the default.");
  }

  const best = await (isOwnChoice
    ? contest.result("Write the model in coordinates that are nearer to normal, or try maps.coupling().")
    : bestOf(fitting.restarts, chosenFamily));
  return { ...best, warnings: [...warnings, ...best.warnings] };
}
