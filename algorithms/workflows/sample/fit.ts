import type { Tensor } from "../../../core/index.ts";
import type { Warning } from "../../toolkit/options/arguments.ts";

/** The posterior of one scalar. `rhat` and the sample sizes are NaN for a constant. */
export interface SummaryRow {
  /** Counted from 1, as in `beta[1]`. */
  name: string;
  mean: number;
  sd: number;
  q05: number;
  q50: number;
  q95: number;
  rhat: number;
  essBulk: number;
  essTail: number;
}

/** What is known of each draw, as tensors [draws of a chain, chains]. A draw that came of no trajectory has depth 0 and the energy NaN. */
export interface DrawTrace {
  /** Unconstrained, with the Jacobians. */
  logDensity: Tensor;
  /** Whether its trajectory diverged. */
  divergent: Tensor;
  /** The Hamiltonian at the draw. */
  energy: Tensor;
  /** How many times its trajectory was doubled. */
  depth: Tensor;
  stepSize: Tensor;
  leapfrogSteps: Tensor;
  /** The mean acceptance probability along its trajectory. */
  acceptance: Tensor;
}

/** What `sample` found. */
export interface Fit<Name extends string = string> {
  /** The draws [n, ...] of each parameter and derived quantity, chain after chain. */
  draws: Record<Name, Tensor>;
  /** The length of each chain. */
  chains: number[];
  summary: SummaryRow[];
  /** Empty if every check passed. */
  warnings: Warning[];
  /** What was done, in a few sentences. */
  account: string[];
  /** SVGD's particles, from which the chains started. */
  particles: Record<Name, Tensor>;
  /** Whether the particles' means or spreads were off, so that the chains had to correct them. False if the chains did not converge. */
  repaired: boolean;
  /** How many draws came of a trajectory that diverged. */
  divergences: number;
  /** What the chains ran with in the end, whether given or chosen. `sample` always gives them. */
  settings?: { seed: number; warmup: number; targetAcceptance: number; maxDepth: number };
  /** `sample` always gives the whole of a `DrawTrace`. */
  trace: Partial<DrawTrace> & {
    logDensity: Tensor;
    /** How far the particles' means and spreads moved since the entry before, in standard deviations. */
    svgd: { step: number; change: number }[];
  };
}

/** `steps` is the present plan for the stage. It may end early, grow, or come again. */
export interface SampleProgress {
  stage: "start" | "svgd" | "warmup" | "sampling";
  step: number;
  steps: number;
}
