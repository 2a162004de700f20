// The maps that the default chooses among, from the simplest up, each with its way of being fitted to particles.
import { eye, stack, type Tensor, tensor, where } from "../../../core/index.ts";
import { affineParams } from "../../methods/maps/families/affine.ts";
import { compose } from "../../methods/maps/families/combine.ts";
import { heavyTails, marginalSplines } from "../../methods/maps/families/coordinatewise.ts";
import { led } from "../../methods/maps/families/led.ts";
import type { MapFamily } from "../../methods/maps/family.ts";
import { logDensityAt } from "../../methods/maps/pushforward.ts";
import { frameOf } from "../../methods/smc/frames.ts";
import type { Gaussian } from "../../toolkit/frames/gaussian.ts";
import { annealedAdam } from "../../toolkit/optim/wrappers.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { paretoK } from "../../toolkit/weights/pareto.ts";
import { descend, type Trainable } from "./descend.ts";
import { type Fitting, freshMap } from "./fitting.ts";
import { likelihoodLoss } from "./imitate.ts";
import { fitMixture, singleComponent } from "./mixture-fit.ts";
import type { Particles } from "./particles.ts";
import { followedBy, inFrame, nearMixture } from "./trainables.ts";

/** The Pareto k of a coordinate's distances from its median, above which it has no fourth moment. */
const HEAVY = 0.25;
/** A light coordinate gets this many times its width, where sinh is still straight. */
const STRAIGHT = 1000;
/** The least correlation, between one coordinate's side and another's size, that is not taken for noise. */
const INFLUENCE = 0.1;
const ITERATIONS = 600;
const [FIRST_RATE, LATER_RATE] = [0.03, 0.01];

export interface Candidate {
  name: string;
  /** Nothing, if this kind of map has nothing to offer for these particles. */
  fit(fitting: Fitting, particles: Particles, round: number): Promise<Trainable | undefined>;
  /** For a kind that can go on from its earlier fit. */
  refit?(fitting: Fitting, particles: Particles, round: number, earlier: Trainable): Promise<Trainable>;
}

/** The median of each coordinate, and a width that is the sd for a normal one. */
function middleOf(points: Tensor): { median: Tensor; width: Tensor } {
  const [low, median, high] = points.quantile([0.16, 0.5, 0.84], 0);
  return { median, width: high.sub(low).div(2) };
}

/** The coordinates that set the spread of others more than others set theirs, from offsets [n, d] about the medians. */
async function leadersOf(offsets: Tensor): Promise<number[]> {
  const [n, d] = offsets.shape;
  const isFar = offsets.abs().sub(offsets.abs().quantile(0.5, 0)).sign();
  const influence = where(eye(d).gt(0), 0, offsets.sign().transpose().matmul(isFar).div(n).abs());
  const outgoing = influence.max(1);
  const isLeader = await outgoing.gt(influence.max(0).maximum(INFLUENCE)).data();
  return [...isLeader.keys()].filter((i) => isLeader[i]);
}

/** If some coordinates have heavy tails, fits where those are light, and adds the map that makes them heavy again. */
const withTails =
  (fitLight: Candidate["fit"]): Candidate["fit"] =>
  async (fitting, { training, fresh }, round) => {
    const { median, width } = middleOf(training);
    const logDistances = (await training.sub(median).abs().log().transpose().array()) as number[][];
    const isHeavy = logDistances.map((row) => paretoK(row) > HEAVY);
    if (!isHeavy.includes(true)) return fitLight(fitting, { training, fresh }, round);
    const scale = where(tensor(isHeavy, { dtype: "bool" }), width, width.mul(STRAIGHT));
    const [family, params] = [heavyTails(), await computed(stack([median, scale.log()], 1))];
    const lightened = (points: Tensor) => family.inverse?.(params, points).points as Tensor;
    const inner = await fitLight(fitting, { training: lightened(training), fresh: lightened(fresh) }, round);
    return inner && followedBy(inner, family, params);
  };

/** Maximum likelihood, by gradient descent. */
async function likeliest(fitting: Fitting, map: Trainable, points: Tensor, round: number, rate: number) {
  const optimizer = annealedAdam(ITERATIONS, rate);
  const plan = { stage: "explore", attempt: round, iterations: ITERATIONS, optimizer } as const;
  const { free } = await descend(fitting, likelihoodLoss(await computed(points)), map, plan);
  return { ...map, start: free };
}

/** `family` from its start, followed by an affine map that starts as the frame. */
async function fitFlow(fitting: Fitting, family: MapFamily, frame: Gaussian, points: Tensor, round: number) {
  const start = inFrame(freshMap({ ...fitting, family, reference: "normal" }, round), await computed(frame));
  return likeliest(fitting, start, points, round, FIRST_RATE);
}

/** Going on from the last round's flow keeps some of what the earlier particles showed. */
const refitFlow: Required<Candidate>["refit"] = (fitting, { training }, round, earlier) =>
  likeliest(fitting, earlier, training, round, LATER_RATE);

export async function gaussianFit(points: Tensor): Promise<Trainable> {
  const { mean, factor } = frameOf(points);
  return nearMixture(await computed(singleComponent(affineParams(mean, factor))));
}

const newMixture = withTails(async ({ explored }, particles) =>
  nearMixture(await fitMixture(particles, explored)),
);

export const candidates: Candidate[] = [
  { name: "affine", fit: (_, { training }) => gaussianFit(training) },
  {
    name: "splines",
    fit: withTails((fitting, { training }, round) =>
      fitFlow(fitting, marginalSplines(), frameOf(training), training, round),
    ),
    refit: refitFlow,
  },
  {
    name: "hierarchy",
    async fit(fitting, { training }, round) {
      const { median, width } = middleOf(training);
      const leaders = await leadersOf(training.sub(median));
      if (leaders.length === 0) return undefined;
      // In a funnel the covariance hangs on a few particles, and its errors would be wider than the neck.
      const frame = { mean: median, factor: eye(median.size, { dtype: fitting.dtype }).mul(width) };
      return fitFlow(fitting, compose([marginalSplines(), led({ leaders })]), frame, training, round);
    },
    refit: refitFlow,
  },
  {
    name: "mixture",
    fit: newMixture,
    // A new mixture can grow and move. The last one has its shapes already, and may only need the right weights.
    async refit(fitting, particles, round, earlier) {
      const old = await refitFlow(fitting, particles, round, earlier);
      const fresh = (await newMixture(fitting, particles, round)) as Trainable;
      const [ofOld, ofFresh] = [old, fresh].map(({ start, mapOf }) =>
        logDensityAt("fitTransport", mapOf(start), particles.fresh).mean(),
      );
      return (await ofOld.gt(ofFresh).item()) ? old : fresh;
    },
  },
];
