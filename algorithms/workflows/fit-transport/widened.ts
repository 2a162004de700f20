// Tempering reweights what its start has, and adds little. A map's tails end where its particles did, so each round
// would lose some more. Widening a share of the draws wins them back (Hesterberg, "Weighted Average Importance Sampling
// and Defensive Mixture Distributions").
import { type DType, random, type Tensor, where } from "../../../core/index.ts";
import { piecesAt, piecesOf } from "../../methods/maps/pieces.ts";
import { logDensityAt, type Pushforward } from "../../methods/maps/pushforward.ts";
import type { Start } from "../../methods/smc/starts.ts";
import { normal } from "../../probability/distributions/real-line.ts";

const operation = "fitTransport";
const WIDE_SHARE = 0.25;

const widthIn = (dimension: number): number => 1 + 3 / Math.sqrt(dimension);

/** The log of the widened normal's density over the plain one's, at points along the last axis. */
function logGain(z: Tensor): Tensor {
  const dimension = z.shape.at(-1) as number;
  const width = widthIn(dimension);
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

function drawWidened([forWidths, forPoints]: Tensor[], shape: number[], dtype: DType): Tensor {
  const z = random.normal(forPoints, shape, { dtype });
  return where(random.uniform(forWidths, [shape[0], 1]).lt(WIDE_SHARE), z.mul(widthIn(shape[1])), z);
}

/** N(0, I), with some draws spread wider. */
export const widenedNormal = (dimension: number): Start => ({
  draw: (key, n) => drawWidened([...random.split(key)], [n, dimension], "float64"),
  logDensity: (z) => normal(0, 1).logProb(z).sum().add(logGain(z)),
});

/** The map of a mixture, with that in place of each component's normal. */
export function widened(map: Pushforward): Start {
  const pieces = piecesOf(operation, map);
  return {
    draw(key, n) {
      const [forPieces, ...forPoints] = random.split(key, 3);
      const piece = piecesAt(pieces, random.uniform(forPieces, [n], { dtype: "float64" }));
      const z = drawWidened(forPoints, [n, map.dimension], pieces.logWeights.dtype);
      return pieces.forward(z, piece).points.astype("float64");
    },
    logDensity(x) {
      const row = x.expandDims(0);
      const { points, logShares } = pieces.inverse(row);
      const gain = logShares.logSoftmax(0).add(logGain(points)).logsumexp();
      return logDensityAt(operation, map, row).get(0).add(gain);
    },
  };
}
