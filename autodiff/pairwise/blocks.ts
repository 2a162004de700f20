import { replay } from "../../core/graph.ts";
import { iota } from "../../core/primitives/index.ts";
import { sizeOf } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { scanLeaves } from "../scan/primitive.ts";
import { vmapLeaves } from "../vmap.ts";
import { type PairwiseParams, pairwiseOperands } from "./primitive.ts";

/** About how many elements the largest value of a block has, unless that leaves it under the fewest rows. */
const BLOCK_ELEMENTS = 2 ** 22;
const MIN_BLOCK_ROWS = 4;

/** A pairwise reduction in dense operations, a block of rows at a time. */
export function decomposePairwise(inputs: Tensor[], params: PairwiseParams): Tensor[] {
  const { body, batch, n, m } = params;
  let widest = 1;
  for (const { outputs } of body.equations)
    for (const { shape } of outputs) widest = Math.max(widest, sizeOf(shape));
  const mostRows = Math.max(MIN_BLOCK_ROWS, Math.floor(BLOCK_ELEMENTS / (sizeOf(batch) * m * widest)));
  const blocks = Math.ceil(n / mostRows);

  const overBatch = (operands: Tensor[], axis: number): Tensor[] => {
    if (axis === batch.length) return inBlocks(operands, params, blocks);
    const batched = operands.map(({ shape }) => shape[0] !== 1);
    const squeezed = operands.map((x, k) => (batched[k] ? x : x.reshape(x.shape.slice(1))));
    return vmapLeaves((example) => overBatch(example, axis + 1), squeezed, batched, batch[axis]);
  };
  return overBatch(inputs, 0);
}

function inBlocks(operands: Tensor[], params: PairwiseParams, blocks: number): Tensor[] {
  const { body, n, m, reduce } = params;
  const [rows, columns, shared] = pairwiseOperands(operands, params);
  const height = Math.ceil(n / blocks);
  const reduceRow = (row: Tensor[]): Tensor[] =>
    vmapLeaves(
      (column) => replay(body, [...row, ...column, ...shared]),
      columns,
      columns.map(() => true),
      m,
    ).map((terms) => terms[reduce](0));
  const reduceBlock = (block: Tensor[]): Tensor[] =>
    vmapLeaves(
      reduceRow,
      block,
      block.map(() => true),
      height,
    );
  if (blocks === 1) return reduceBlock(rows);

  // The last row is repeated to fill the last block.
  const filled = blocks * height === n ? rows : rows.map((x) => x.take(iota(blocks * height).minimum(n - 1)));
  const stacked = filled.map((x) => x.reshape([blocks, height, ...x.shape.slice(1)]));
  const results = scanLeaves((_, block) => reduceBlock(block), [], stacked, {
    length: blocks,
    reverse: false,
    limit: null,
  });
  return results.map((x) => x.reshape([blocks * height, ...x.shape.slice(2)]).slice(0, n));
}
