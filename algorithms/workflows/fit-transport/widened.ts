// Tempering reweights what its start has, and adds little. A mixture's tails end where its particles did, so each round
// would lose some more. Widening a share of the draws wins them back (Hesterberg, "Weighted Average Importance Sampling
// and Defensive Mixture Distributions").
import { random, type Tensor, where } from "../../../core/index.ts";
import { piecesAt, piecesOf } from "../../methods/maps/pieces.ts";
import { logDensityAt, type Pushforward } from "../../methods/maps/pushforward.ts";
import type { Start } from "../../methods/smc/starts.ts";

const operation = "fitTransport";
const WIDE_SHARE = 0.25;

/** The map of a mixture, with some draws of each component spread wider. */
export function widened(map: Pushforward): Start {
  const { dimension } = map;
  const pieces = piecesOf(operation, map);
  const width = 1 + 3 / Math.sqrt(dimension);
  const { dtype } = pieces.logWeights;

  /** The log of the widened reference's density over the normal one's. */
  function logGain(z: Tensor): Tensor {
    const ofWide = z
      .square()
      .sum(-1)
      .mul((1 - width ** -2) / 2)
      .sub(dimension * Math.log(width));
    return ofWide
      .add(Math.log(WIDE_SHARE / (1 - WIDE_SHARE)))
      .softplus()
      .add(Math.log(1 - WIDE_SHARE));
  }

  return {
    draw(key, n) {
      const [forPieces, forWidths, forPoints] = random.split(key, 3);
      const piece = piecesAt(pieces, random.uniform(forPieces, [n], { dtype: "float64" }));
      const z = random.normal(forPoints, [n, dimension], { dtype });
      const isWide = random.uniform(forWidths, [n, 1]).lt(WIDE_SHARE);
      return pieces.forward(where(isWide, z.mul(width), z), piece).points.astype("float64");
    },
    logDensity(x) {
      const row = x.expandDims(0);
      const { points, logShares } = pieces.inverse(row);
      const gain = logShares.logSoftmax(0).add(logGain(points)).logsumexp();
      return logDensityAt(operation, map, row).get(0).add(gain);
    },
  };
}
