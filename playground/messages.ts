// What the page and its worker say to each other.
import type { BackendName } from "../index.ts";

export type EditorName = "density" | "dynamics";

export interface Request {
  /** `backend` only opens the back end, and `preview` only draws the density. */
  job: "backend" | "preview" | "flow" | "race" | "transport";
  code: Record<EditorName, string>;
  backend: BackendName;
  particles: number;
  steps: number;
  seed: number;
}

/** A square of the plane. */
export interface View {
  left: number;
  bottom: number;
  width: number;
}

/** For the middle of each cell of a view, row by row from the bottom: the share of the mass that is less dense. */
export interface Landscape extends View {
  cells: number;
  massBelow: Float32Array;
}

export interface Cloud {
  /** x₀, y₀, x₁, y₁, … */
  points: Float32Array;
  /** Extends the cloud's curve. */
  measured?: { at: number; ksd: number };
}

export interface Failure {
  message: string;
  place: EditorName | "backend";
  line?: number;
}

export type Report =
  | { type: "backend"; name: string; reason: string }
  | { type: "landscape"; landscape: Landscape }
  | { type: "series"; names: string[]; axis: string; length: number }
  /** One cloud for each series, to be shown for `milliseconds`. */
  | { type: "frame"; clouds: Cloud[]; milliseconds: number }
  | { type: "progress"; text: string }
  | { type: "done"; text: string; warnings: string[] }
  | { type: "failed"; failure: Failure };
