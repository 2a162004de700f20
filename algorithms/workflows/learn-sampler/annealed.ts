// Uncorrected Hamiltonian annealing (Geffner & Domke, "MCMC Variational Inference via Uncorrected Hamiltonian
// Annealing") from a map q to the target p, through N(z) w^β in the map's coordinates, where w = p/q.
import { grad, jit, scan } from "../../../autodiff/index.ts";
import { arange, random, type Tensor, tensor, tree, where, zeros, zerosLike } from "../../../core/index.ts";
import type { Dynamics } from "../../methods/dynamics/dynamics.ts";
import { unroll } from "../../methods/dynamics/unroll.ts";
import { piecesAt, piecesOf, pulledBack, type Reading, readAt } from "../../methods/maps/pieces.ts";
import type { Pushforward } from "../../methods/maps/pushforward.ts";
import { normalLike } from "../../methods/mcmc/point.ts";
import type { Target } from "../../probability/targets/target.ts";
import type { Optimizer } from "../../toolkit/optim/optimizer.ts";
import { annealedAdam } from "../../toolkit/optim/wrappers.ts";
import { hasShape } from "../../toolkit/options/shapes.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { effectiveShare, finiteOrImpossible, logMeanExp } from "../../toolkit/weights/weights.ts";
import { keepingBest } from "./keep-best.ts";
import { type Method, OPERATION, type Problem } from "./method.ts";
import { requireLearnedDimension } from "./preconditioned.ts";
import { weightedLosses } from "./weighted-loss.ts";

// Saved samplers hold these parameters: a change in their meaning needs a new method name.
export interface AnnealedParams {
  /** The map's own, trained further. */
  map: unknown;
  /** [2]: the log step size, and the logit of the share of the momentum that a step keeps. */
  shared: Tensor;
  /** [steps, 2]: what each step adds to `shared`. */
  offsets: Tensor;
  /** [d]: the log of a factor on each coordinate's step. */
  logGains: Tensor;
  /** [steps + 1]: the logarithms of the rises of β, up to a constant. */
  logRises: Tensor;
}

interface Phase {
  z: Tensor;
  piece: Tensor;
  momentum: Tensor;
  here: Reading;
  /** The kinetic energy that the forces have added, [n]. */
  work: Tensor;
}

interface State {
  particles: Tensor;
  logWeights: Tensor;
  phase: Phase;
  step: Tensor;
}

/** Steps that are too long for the roughness of w do harm. The shortest leaves the map all but alone. */
const FIRST_STEP_SIZES = [0.001, 0.004, 0.015, 0.04, 0.1];
const FIRST_LOGIT_MOMENTUM = 2;
const RATE = 0.03;
/** How far an update may move the map, in units of its own spread, beside how far it moves a setting. */
const MAP_PACE = 0.5;
const PACE_BATCHES = 16;
const HELD_OUT_DRAWS = 2048;

const kinetic = (momentum: Tensor): Tensor => momentum.square().sum(1).div(2);

/** Each part of a step keeps N(z) N(v) or has a known effect on it, so the weights are exact for any settings. */
function dynamicsOn(map: Pushforward, params: AnnealedParams, target: Target): Dynamics<State> {
  const { shared, offsets, logGains, logRises } = params;
  const pieces = piecesOf("sampler", { ...map, params: params.map });
  const read = (z: Tensor, piece: Tensor) => readAt("sampler", pieces, target, z, piece);
  const betas = logRises.softmax().cumsum();

  function settingsAt(step: Tensor) {
    const row = step.mod(offsets.shape[0]);
    const [logStepSize, logitMomentum] = shared.add(offsets.take(row));
    return { stepSizes: logGains.add(logStepSize).exp(), logitMomentum, beta: betas.take(row) };
  }

  function refresh(phase: Phase, step: Tensor, key: Tensor): Phase {
    const { logitMomentum } = settingsAt(step);
    const kept = logitMomentum.sigmoid();
    const renewed = logitMomentum.neg().sigmoid().mul(kept.add(1)).sqrt();
    return { ...phase, momentum: phase.momentum.mul(kept).add(normalLike(key, phase.z).mul(renewed)) };
  }

  /** A leapfrog step that follows the normal part exactly, by a rotation. A perfect map loses nothing by it. */
  function leap(start: Phase, step: Tensor): Phase {
    const { stepSizes, beta } = settingsAt(step);
    const kick = (phase: Phase): Phase => {
      const momentum = phase.momentum.add(phase.here.forces.mul(stepSizes.mul(beta).div(2)));
      return { ...phase, momentum, work: phase.work.add(kinetic(momentum).sub(kinetic(phase.momentum))) };
    };
    const { z: from, piece, momentum, work } = kick(start);
    const [cos, sin] = [stepSizes.cos(), stepSizes.sin()];
    const z = from.mul(cos).add(momentum.mul(sin));
    return kick({ z, piece, momentum: momentum.mul(cos).sub(from.mul(sin)), here: read(z, piece), work });
  }

  function phaseAt(z: Tensor, piece: Tensor, key: Tensor): Phase {
    const here = read(z, piece);
    return { z, piece, momentum: normalLike(key, z), here, work: zerosLike(here.logRatios) };
  }

  const stateOf = (phase: Phase, step: Tensor): State => ({
    particles: phase.here.points,
    logWeights: phase.here.logRatios.sub(phase.work),
    phase,
    step,
  });

  return {
    target,
    // Exact weights need a start of known density, so the given particles only say how many to draw.
    init(given, key) {
      requireLearnedDimension(given, map.dimension);
      const [forPieces, forPoints, forMomenta] = random.split(key, 3);
      const piece = piecesAt(pieces, random.uniform(forPieces, [given.shape[0]], { dtype: shared.dtype }));
      const z = random.normal(forPoints, given.shape, { dtype: shared.dtype });
      return stateOf(phaseAt(z, piece, forMomenta), zeros([], { dtype: "int32" }));
    },
    step: ({ phase, step }, key) => stateOf(leap(refresh(phase, step, key), step), step.add(1)),
    logWeightsAt(ends, steps, key) {
      const [forPieces, forMomenta, forSteps] = random.split(key, 3);
      const { z, piece } = pulledBack(pieces, ends.astype(shared.dtype), forPieces);
      const end = phaseAt(z.astype(shared.dtype), piece, forMomenta);
      const undo = (phase: Phase, step: Tensor): [Phase, null] => [
        refresh(leap(phase, step), step, random.fold(forSteps, step)),
        null,
      ];
      const [start] = scan(undo, end, arange(steps, { dtype: "int32" }), { reverse: true });
      return end.here.logRatios.add(start.work);
    },
  };
}

/**
 * A unit for each of the map's parameters, in which all of them together change the map by about its own spread. The
 * noise in the gradient of the map's ELBO estimates the Fisher information of each, whatever the target's scale.
 */
function unitsOf(map: Pushforward, start: AnnealedParams, { target, particles, forLoss }: Problem): unknown {
  const count = tree.leaves(start.map).reduce((total, { size }) => total + size, 0);
  if (count === 0) return start.map;
  const elbo = (own: unknown, key: Tensor) => {
    const state = dynamicsOn(map, { ...start, map: own }, target).init(particles, key);
    return weightedLosses.elbo(state.particles, target, key, state);
  };
  const slopeAt = (_: null, key: Tensor): [null, unknown] => [null, grad((own) => elbo(own, key))(start.map)];
  const [, slopes] = scan(slopeAt, null, random.split(forLoss, PACE_BATCHES));
  return tree.map((batches) => {
    const information = batches.variance(0).mul(particles.shape[0]);
    return where(information.isFinite(), information.add(1).mul(count).rsqrt().mul(MAP_PACE), 0);
  }, slopes);
}

/** Lets `optimizer` see the map's parameters in these units. */
function inUnits(optimizer: Optimizer, units: unknown): Optimizer {
  const scaled = <Params>(given: Params): Params => ({
    ...given,
    map: tree.map((x, unit) => x.mul(unit), (given as AnnealedParams).map, units),
  });
  return {
    init: optimizer.init,
    update(gradient, state, params) {
      const [move, next] = optimizer.update(scaled(gradient), state, params);
      return [scaled(move), next];
    },
  };
}

/**
 * On fixed draws, the sum of two of Rényi's divergences: order ½ sees light weights, and order 2 heavy ones. The variance of
 * the log weights would be ruled by a few stray draws, which count for nothing anyway.
 */
function misfitOf(map: Pushforward, params: AnnealedParams, { target, steps, forSteps }: Problem): Tensor {
  const start = zeros([HELD_OUT_DRAWS, map.dimension]);
  const end = unroll(dynamicsOn(map, params, target), start, steps, {
    key: random.fold(forSteps, steps + 1),
    output: "state",
  });
  const logWeights = finiteOrImpossible(end.logWeights);
  const ofLight = logMeanExp(logWeights).sub(logMeanExp(logWeights.div(2)).mul(2));
  return ofLight.sub(effectiveShare(logWeights).log()).abs();
}

export const annealed = (map: Pushforward): Method<AnnealedParams> => ({
  dynamics: (params, target) => dynamicsOn(map, params, target),
  async start(problem, { pulse }) {
    piecesOf(OPERATION, map);
    const { steps, particles } = problem;
    const { dtype } = particles;
    const paramsFor = (stepSize: number): AnnealedParams => ({
      map: tree.map((x) => x.astype(dtype), map.params),
      shared: tensor([Math.log(stepSize), FIRST_LOGIT_MOMENTUM], { dtype }),
      offsets: zeros([steps, 2], { dtype }),
      logGains: zeros([map.dimension], { dtype }),
      logRises: zeros([steps + 1], { dtype }),
    });
    const judge = jit((params: unknown) => misfitOf(map, params as AnnealedParams, problem));
    let best = { params: paramsFor(FIRST_STEP_SIZES[0]), misfit: Infinity };
    for (const stepSize of FIRST_STEP_SIZES) {
      await pulse(best.params);
      const params = await computed(paramsFor(stepSize));
      const misfit = await judge(params).item();
      if (misfit < best.misfit) best = { params, misfit };
    }
    return best.params;
  },
  objection(params, steps) {
    const { map: own, shared, offsets, logGains, logRises } = Object(params);
    const shapesOf = (given: unknown) =>
      tree
        .leaves(given ?? null)
        .map(({ shape }) => `[${shape}]`)
        .join();
    const fits =
      shapesOf(own) === shapesOf(map.params) &&
      hasShape(shared, [2]) &&
      hasShape(offsets, [steps, 2]) &&
      hasShape(logGains, [map.dimension]) &&
      hasShape(logRises, [steps + 1]);
    if (fits) return undefined;
    return `{ map: like the map's params, shared: [2], offsets: [${steps}, 2], logGains: [${map.dimension}], logRises: [${steps + 1}] }`;
  },
  recipe: async ({ start, iterations, problem }) => ({
    loss: () => weightedLosses["log-variance"],
    optimizer: inUnits(annealedAdam(iterations, RATE), await computed(unitsOf(map, start, problem))),
    guard: (optimizer) => keepingBest(optimizer, (params) => misfitOf(map, params, problem), iterations),
    growth: 0,
  }),
  placeholders: ({ shared }, n) => zeros([n, map.dimension], { dtype: shared.dtype }),
});
