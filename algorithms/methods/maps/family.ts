import { arange, describe, requireCount, type Tensor, where, zeros } from "../../../core/index.ts";
import type { InitOptions } from "../../toolkit/nn/network.ts";
import type { Option } from "../../toolkit/options/declare.ts";
import { checkedBy, refuse } from "../../toolkit/options/declare.ts";

/** Points [n, d] after a map. */
export interface Moved {
  points: Tensor;
  /** log |det| of the map's Jacobian at each point, [n], where there is one. */
  logDet?: Tensor;
}

/** One of the maps that a mixture chooses between, with its parameters filled in. */
export interface Component {
  /** A scalar. The weights of a mixture add up to 1. */
  logWeight: Tensor;
  forward(x: Tensor): Moved;
  inverse?(y: Tensor): Moved;
}

/** A map from N(0, I) as a choice among smooth maps, which together have its density. */
export interface Pieces {
  /** [pieces]. They add up to 1. */
  logWeights: Tensor;
  /** The images of rows z, each under its own `piece` (int32 [n]), and the whole map's log density there. */
  forward(z: Tensor, piece: Tensor): { points: Tensor; logDensity: Tensor };
  /** Rows y in the coordinates of each piece, [pieces, n, d], and the log of its share of each, up to a constant, [pieces, n]. */
  inverse(y: Tensor): { points: Tensor; logShares: Tensor };
}

/**
 * A kind of map from reference points x to target points y. Like a network, it does not hold its parameters,
 * and it learns its dimension from them and from the points. Any object of this form can be fitted and composed.
 */
export interface MapFamily<Params = unknown> {
  /** Its name in `maps`, or any other for a family of your own. */
  name: string;
  /** Plain data that is saved, from which the built-in families are made again. */
  settings?: object;
  /** The dimension of x, if it need not be that of y. */
  inputs?: number;
  /** Starting parameters for points y with `dimension` coordinates. float32 by default. */
  init(key: Tensor, dimension: number, options?: InitOptions): Params;
  /** y = T(x), for rows x. */
  forward(params: Params, x: Tensor): Moved;
  /** x = T⁻¹(y), with the log determinant of T⁻¹. Rows outside the range of T give NaN. Only bijections have it. */
  inverse?(params: Params, y: Tensor): Moved;
  /** Whether the inverse is a formula that holds everywhere, so that the map can be fitted by likelihood. */
  hasExplicitInverse?: boolean;
  /** Whether `inverse` may send several points to one, so that `forward` does not reach them all. */
  mayFold?: boolean;
  /** For a mixture, which has no single `forward`. */
  components?(params: Params): Component[];
  /**
   * For a bijection that is steep between modes: the smooth pieces in which a learned sampler takes its steps.
   * @internal
   */
  pieces?(params: Params): Pieces;
  /** A short cut to n draws of T(x) for a standard normal x. */
  sample?(params: Params, key: Tensor, n: number): Tensor;
  /** A short cut to the log density of those draws, at rows y. */
  logDensity?(params: Params, y: Tensor): Tensor;
}

/** For each of n points, its row of the piece that it has chosen, from [pieces, n, d]. */
export const chosenRows = (rows: Tensor, piece: Tensor): Tensor =>
  where(arange(rows.shape[0], { dtype: "int32" }).expandDims(1).eq(piece).expandDims(2), rows, 0).sum(0);

/** Any map as a mixture, most often of one. */
export function componentsOf<Params>(family: MapFamily<Params>, params: Params): Component[] {
  if (family.components) return family.components(params);
  const inverse = family.inverse?.bind(family, params);
  return [{ logWeight: zeros([]), forward: (x) => family.forward(params, x), inverse }];
}

export function requireFamily(operation: string, family: unknown): MapFamily {
  const { name, init, forward } = Object(family);
  if (typeof name === "string" && typeof init === "function" && typeof forward === "function")
    return family as MapFamily;
  const advice = typeof family === "function" ? "Call it, as in maps.iaf()" : "Pass one such as maps.iaf()";
  const message = `expected a family of maps, but got ${describe(family)}. ${advice}, or an object with name, init and forward.`;
  refuse(operation, message);
}

/** Declares the option `hidden`. */
export const layerSizes = (): Option<number[]> =>
  checkedBy((operation, hidden: unknown) => {
    if (Array.isArray(hidden))
      return hidden.map((size) => requireCount(operation, "the size of a layer", size, 1));
    return refuse(operation, `hidden must list the layers' sizes, as in [32], but got ${describe(hidden)}.`);
  });
