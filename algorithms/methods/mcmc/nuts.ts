// Hoffman & Gelman, "The No-U-Turn Sampler", with the multinomial choice and the turning criterion of
// Betancourt, "A Conceptual Introduction to Hamiltonian Monte Carlo". Loops take the place of the recursion.
import { whileLoop } from "../../../autodiff/index.ts";
import { random, requireCount, type Tensor, tensor, where, zeros, zerosLike } from "../../../core/index.ts";
import type { Target } from "../../probability/targets/target.ts";
import { checkedBy, readOptions, refuse } from "../../toolkit/options/declare.ts";
import { acceptanceOf, accepts } from "../../toolkit/weights/metropolis.ts";
import type { Dynamics } from "../dynamics/dynamics.ts";
import {
  type ChainOptions,
  type ChainState,
  chainOptions,
  chains,
  type Move,
  type Transition,
} from "./chains.ts";
import { energyOf, type HamiltonianInfo, isDivergent, leapfrog, type Phase } from "./hmc.ts";
import { choose, normalLike } from "./point.ts";

/** What a step of `mcmc.nuts` reports. */
export interface NutsInfo extends HamiltonianInfo {
  /** The length of the trajectory, at most 2^maxDepth − 1. */
  leapfrogSteps: Tensor;
  /** How many times it was doubled. `nuts` always gives this and `energy`. */
  depth?: Tensor;
  /** The Hamiltonian at the point that was drawn. */
  energy?: Tensor;
}

const int32 = (values: number | number[]): Tensor => tensor(values, { dtype: "int32" });

/** Whether a stretch of trajectory, with these momenta at its ends and this sum of momenta, has turned back. */
const hasTurned = (first: Tensor, last: Tensor, sum: Tensor): Tensor =>
  first.mul(sum).sum(-1).minimum(last.mul(sum).sum(-1)).le(0);

/**
 * The stretches to watch for a turn: each subtree of 2, 4, 8, … leaves, and each of its halves together with the
 * nearest leaf of the other, without which a trajectory that has come full circle goes unseen. A row opens and
 * closes at fixed places within its subtree, so a leaf's number, masked, says which rows it concerns.
 */
function stretches(maxDepth: number) {
  const sizes = Array.from({ length: Math.max(maxDepth - 1, 1) }, (_, k) => 2 << k);
  const whole = sizes.map((size) => [size - 1, 0, size / 2]);
  const laterHalves = sizes.slice(1).map((size) => [size - 1, size / 2 - 1, size - 1]);
  const rows = [...whole, ...laterHalves];
  const [mask, opening, earlyClosing] = [0, 1, 2].map((k) => int32(rows.map((row) => row[k])));
  return {
    count: rows.length,
    largest: sizes.length - 1,
    opensAt: (leaf: Tensor) => leaf.and(mask).eq(opening),
    closesAt: (leaf: Tensor) => leaf.and(mask).eq(mask).or(leaf.and(mask).eq(earlyClosing)),
  };
}

/** Takes up to `size` steps from `edge`, and draws one of the points by its weight. A turn or a divergence ends it early. */
function subtree(edge: Phase, size: Tensor, energy: Tensor, key: Tensor, move: Move, maxDepth: number) {
  const watched = stretches(maxDepth);
  const rows = zeros([watched.count, edge.momentum.size], { dtype: energy.dtype });
  const no = zeros([], { dtype: "bool" });
  const start = {
    leaves: int32(0),
    edge,
    chosen: { point: edge.point, energy },
    logWeight: zerosLike(energy).sub(Infinity),
    acceptances: zerosLike(energy),
    sum: zerosLike(edge.momentum),
    firsts: rows,
    sumsBefore: rows,
    turned: no,
    diverged: no,
  };
  const addLeaf = (old: typeof start): typeof start => {
    const next = leapfrog(old.edge, move);
    const gain = energy.sub(energyOf(next));
    const logWeight = old.logWeight.logaddexp(gain);
    const isChosen = accepts(random.fold(key, old.leaves), gain.sub(logWeight));
    const opens = watched.opensAt(old.leaves).expandDims(1);
    const firsts = where(opens, next.momentum, old.firsts);
    const sumsBefore = where(opens, old.sum, old.sumsBefore);
    const sum = old.sum.add(next.momentum);
    return {
      leaves: old.leaves.add(1),
      edge: next,
      chosen: choose(isChosen, { point: next.point, energy: energy.sub(gain) }, old.chosen),
      logWeight,
      acceptances: old.acceptances.add(acceptanceOf(gain)),
      sum,
      firsts,
      sumsBefore,
      turned: hasTurned(firsts, next.momentum, sum.sub(sumsBefore)).and(watched.closesAt(old.leaves)).any(),
      diverged: isDivergent(gain.neg()),
    };
  };
  const goesOn = ({ leaves, turned, diverged }: typeof start) =>
    leaves.lt(size).and(turned.or(diverged).not());
  const end = whileLoop(goesOn, addLeaf, start);
  return { ...end, first: end.firsts.get(watched.largest) };
}

/** Doubles a trajectory, forward or backward in time, until it turns. */
export const nutsTransition =
  (maxDepth: number): Transition<Required<NutsInfo>> =>
  (point, key, move) => {
    const origin: Phase = { point, momentum: normalLike(random.fold(key, 0), point.position) };
    const energy = energyOf(origin);
    const no = zeros([], { dtype: "bool" });
    const start = {
      size: int32(1),
      past: origin,
      future: origin,
      chosen: { point, energy },
      depth: int32(0),
      logWeight: zerosLike(energy),
      sum: origin.momentum,
      acceptances: zerosLike(energy),
      leapfrogSteps: int32(0),
      isDone: no,
      diverged: no,
    };
    const double = (old: typeof start): typeof start => {
      const [directionKey, leafKey, choiceKey] = random.split(random.fold(key, old.size), 3);
      const isForward = random.bernoulli(directionKey);
      const [near, far] = choose(isForward, [old.future, old.past], [old.past, old.future]);
      const stepSize = where(isForward, move.stepSize, move.stepSize.neg());
      const added = subtree(near, old.size, energy, leafKey, { ...move, stepSize }, maxDepth);
      const isSpoilt = added.turned.or(added.diverged);
      // Favouring the new half over the old carries the chain further.
      const isChosen = accepts(choiceKey, added.logWeight.sub(old.logWeight));
      const sum = old.sum.add(added.sum);
      const turned = hasTurned(far.momentum, added.edge.momentum, sum)
        .or(hasTurned(far.momentum, added.first, old.sum.add(added.first)))
        .or(hasTurned(near.momentum, added.edge.momentum, added.sum.add(near.momentum)));
      return {
        size: old.size.mul(2),
        past: choose(isForward, old.past, added.edge),
        future: choose(isForward, added.edge, old.future),
        chosen: choose(isChosen.and(isSpoilt.not()), added.chosen, old.chosen),
        depth: where(isSpoilt, old.depth, old.depth.add(1)),
        logWeight: old.logWeight.logaddexp(added.logWeight),
        sum,
        acceptances: old.acceptances.add(added.acceptances),
        leapfrogSteps: old.leapfrogSteps.add(added.leaves),
        isDone: isSpoilt.or(turned),
        diverged: added.diverged,
      };
    };
    const goesOn = ({ size, isDone }: typeof start) => size.lt(2 ** maxDepth).and(isDone.not());
    const { chosen, acceptances, leapfrogSteps, depth, diverged } = whileLoop(goesOn, double, start);
    const acceptance = acceptances.div(leapfrogSteps.astype(energy.dtype));
    return { ...chosen, acceptance, diverged, leapfrogSteps, depth };
  };

export const maxDepthOption = checkedBy((operation, given: unknown) => {
  const maxDepth = requireCount(operation, "maxDepth", given, 1);
  if (maxDepth <= 20) return maxDepth;
  const message = `maxDepth must be at most 20, a million leapfrog steps a draw, but got ${maxDepth}. Rescale the target instead.`;
  return refuse(operation, message, "limit");
});

/** The options of `mcmc.nuts`. */
export interface NutsOptions extends ChainOptions {
  /** The most doublings of a trajectory. Default 10. */
  maxDepth?: number;
}

/**
 * The no-U-turn sampler: HMC that finds the length of each trajectory itself. The warm-up aims to accept 0.8.
 * The chains advance together, so a step costs what its longest trajectory does. It has no reverse-mode derivative.
 */
export function nuts(target: Target, options: NutsOptions = {}): Dynamics<ChainState<NutsInfo>> {
  const { maxDepth, ...settings } = readOptions("mcmc.nuts", options, {
    ...chainOptions,
    maxDepth: maxDepthOption.or(10),
  });
  const dynamics = chains("mcmc.nuts", target, settings, {
    transition: nutsTransition(maxDepth),
    targetAcceptance: 0.8,
  });
  // A chain that waits for the others is not charged for it.
  return { ...dynamics, scoresPerStep: ({ info }) => (info as NutsInfo).leapfrogSteps.sum() };
}
