import { concat, type Tensor } from "../../../core/index.ts";
import type { MapDiagnostics, MapStage } from "../../methods/maps/map.ts";
import type { Pushforward } from "../../methods/maps/pushforward.ts";
import { frameOf } from "../../methods/smc/frames.ts";
import { annealedAdam } from "../../toolkit/optim/wrappers.ts";
import { computed } from "../../toolkit/running/computed.ts";
import { distanceTo, poorFit, weigh } from "./assess.ts";
import { descend, type Trainable } from "./descend.ts";
import { type Attempt, divergenceWarnings, type Fitting, objectiveOf } from "./fitting.ts";
import type { Particles } from "./particles.ts";

const TRAINING_RATE = 0.002;

const misfitOf = ({ misfit }: MapDiagnostics): number =>
  Number.isFinite(misfit) ? (misfit as number) : Infinity;

/** Holds the best of the maps that are entered, and a record of them all. */
export class Contest {
  readonly stages: MapStage[];
  map!: Pushforward;
  figures: MapDiagnostics = {};
  private readonly fitting: Fitting;
  private best: Trainable;
  private round = 0;
  private particles!: Particles;
  private history: number[] = [];
  private isPolished = false;
  private failure?: string;

  constructor(fitting: Fitting, first: Trainable, earlier: MapStage[] = [], failure?: string) {
    [this.fitting, this.best, this.stages, this.failure] = [fitting, first, [...earlier], failure];
    this.map = first.mapOf(first.start);
  }

  get misfit(): number {
    return misfitOf(this.figures);
  }

  /** Judges the best map on new particles, and gives its misfit. */
  async begin(round: number, particles: Particles, name = "tempering"): Promise<number> {
    [this.round, this.particles] = [round, particles];
    this.figures = await this.judge(this.map);
    this.stages.push({ round, name, misfit: this.misfit, kept: true });
    return this.misfit;
  }

  /** Lets the next map that is entered take the best one's place, whatever its figures. */
  vacate(): void {
    this.figures = {};
  }

  /** Keeps the map if it is the best, and gives its misfit. */
  async enter(name: string, entrant: Trainable): Promise<number> {
    const loose = entrant.mapOf(entrant.start);
    const map = { ...loose, params: await computed(loose.params) };
    const figures = await this.judge(map);
    const misfit = misfitOf(figures);
    const kept =
      misfit < this.misfit || (figures.distance ?? Infinity) < (this.figures.distance ?? -Infinity);
    this.stages.push({ round: this.round, name, misfit, kept });
    if (kept) [this.best, this.map, this.figures] = [entrant, map, figures];
    if (kept) this.isPolished = name === this.fitting.objective;
    return misfit;
  }

  /** Trains the best map on the objective, unless it came from that, and enters the result. */
  async train(attempt: number): Promise<void> {
    const { fitting, best } = this;
    const { iterations, objective, optimizer = annealedAdam(iterations, TRAINING_RATE) } = fitting;
    if (iterations === 0 || this.isPolished) return;
    const loss = objectiveOf(fitting, await computed(frameOf(this.particles.training)));
    const plan = { stage: "train", attempt, iterations, optimizer } as const;
    const { free, history, failure } = await descend(fitting, loss, best, plan);
    [this.history, this.failure] = [history, this.failure ?? failure];
    if (!failure) await this.enter(objective, { ...best, start: free });
  }

  async result(advice: string): Promise<Attempt> {
    const { map, history, stages } = this;
    const distance = this.figures.distance ?? (await distanceTo(this.fitting, map, this.allParticles));
    const diagnostics = { ...this.figures, distance, polished: this.isPolished, stages };
    const warnings = [...divergenceWarnings(this.failure), ...poorFit(diagnostics, advice)];
    return { map, history, warnings, diagnostics, rank: distance };
  }

  private get allParticles(): Tensor {
    return concat([this.particles.training, this.particles.fresh]);
  }

  /** A map with no density at some particle has no misfit, and is judged by its distance. */
  private async judge(map: Pushforward): Promise<MapDiagnostics> {
    const figures = await weigh(this.fitting, map, this.particles.fresh);
    if (misfitOf(figures) < Infinity) return figures;
    return { ...figures, distance: await distanceTo(this.fitting, map, this.allParticles) };
  }
}
