// Random weights, one column for each replicate, that turn a statistic into draws from its null distribution.
import { ones, random, type Tensor, tensor } from "../../core/index.ts";

/** Gives the weights [to − from, replicates] of consecutive blocks of draws, from the first block on. */
export type Weights = (from: number, to: number) => Promise<Tensor>;

const float64 = { dtype: "float64" } as const;

/**
 * ±1/n, the sign changing from one draw to the next with this probability, and chosen afresh for each chain
 * (Chwialkowski, Strathmann & Gretton, "A Kernel Test of Goodness of Fit"). At ½ it is Rademacher's.
 */
export function wildWeights(
  key: Tensor,
  replicates: number,
  chains: readonly number[],
  flip: number,
): Weights {
  const n = chains.reduce((a, b) => a + b);
  const probabilities = new Float32Array(n).fill(flip);
  let start = 0;
  for (const length of chains) {
    probabilities[start] = 0.5;
    start += length;
  }
  let last = ones([replicates], float64).div(n);
  return async (from, to) => {
    const chance = tensor(probabilities.slice(from, to), { shape: [to - from, 1] });
    const flips = random.uniform(random.fold(key, from), [to - from, replicates]).lt(chance);
    const isOdd = flips.astype("int32").cumsum(0).mod(2).astype("float64");
    const weights = last.mul(isOdd.mul(-2).add(1));
    last = tensor((await weights.data()).slice(-replicates));
    return weights;
  };
}

/** (count − 1)/n, where the counts are those of n draws with replacement (Srinivasan et al., eq. 11). */
export async function multinomialWeights(key: Tensor, replicates: number, n: number): Promise<Weights> {
  const counts = new Uint8Array(n * replicates);
  for (let b = 0; b < replicates; b++) {
    for (const pick of await random.integers(random.fold(key, b), [n], 0, n).data())
      counts[pick * replicates + b]++;
  }
  return async (from, to) => {
    const block = Float64Array.from(counts.subarray(from * replicates, to * replicates));
    return tensor(block, { shape: [to - from, replicates] })
      .sub(1)
      .div(n);
  };
}

/** Computes a running total now, so that the blocks behind it can be forgotten. */
export const settle = async (x: Tensor): Promise<Tensor> => tensor(await x.data(), { shape: x.shape });
