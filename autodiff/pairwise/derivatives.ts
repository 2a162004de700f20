// Every derivative of a pairwise reduction is a pairwise sum, so memory stays linear at every order.
import { isFloat } from "../../core/dtype.ts";
import { replay } from "../../core/graph.ts";
import type { Tangent } from "../../core/primitive.ts";
import { literal, scale, where } from "../../core/primitives/index.ts";
import type { Tensor } from "../../core/tensor.ts";
import { jvpGraph } from "../jvp.ts";
import { cut, zerosOf } from "../leaves.ts";
import { transposeGraph } from "../transpose.ts";
import { type PairwiseParams, pairwiseLeaves, pairwiseOperands } from "./primitive.ts";

/** Whether a term is the extremum of its row. Another kernel found that, and may have rounded differently. */
function attains(term: Tensor, extremum: Tensor): Tensor {
  const slack = literal(term.dtype === "float64" ? 2 ** -51 : 2 ** -22, term.dtype);
  return term.eq(extremum).or(term.sub(extremum).abs().lt(extremum.abs().mul(slack)));
}

/** The sum of the terms' tangents; for max and min, their mean over the terms that attain the extremum. */
export function jvpPairwise(
  inputs: Tensor[],
  tangents: Tangent[],
  params: PairwiseParams,
  outputs: Tensor[],
): Tangent[] {
  const { body } = params;
  const grid = { ...params, reduce: "sum" as const };
  const [rows, columns, shared] = pairwiseOperands(inputs, params);
  const [rowTangents, columnTangents, sharedTangents] = pairwiseOperands(tangents, params);
  const extrema = params.reduce === "sum" ? [] : outputs;

  const term = (row: Tangent[], column: Tangent[], values: Tangent[]): Tangent[] => {
    const [x, dx, best] = cut(row, rows.length, rows.length);
    const [y, dy] = cut(column, columns.length);
    const [z, dz] = cut(values, shared.length);
    const [terms, changes] = jvpGraph(body, [...x, ...y, ...z] as Tensor[], [...dx, ...dy, ...dz]);
    return changes.map((change, k) =>
      change && best[k] ? where(attains(terms[k], best[k]), change, zerosOf(change)) : change,
    );
  };
  const sums = pairwiseLeaves(
    term,
    [...rows, ...rowTangents, ...extrema],
    [...columns, ...columnTangents],
    [...shared, ...sharedTangents],
    grid,
  );
  if (params.reduce === "sum") return sums;

  const tie = (row: Tensor[], y: Tensor[], z: Tensor[]): Tangent[] => {
    const [x, best] = cut(row, rows.length);
    return replay(body, [...x, ...y, ...z]).map((value, k) =>
      isFloat(value.dtype) ? attains(value, best[k]).astype(value.dtype) : null,
    );
  };
  const ties = pairwiseLeaves(tie, [...rows, ...extrema], columns, shared, grid);
  return sums.map((sum, k) => sum && scale(sum, literal(1, sum.dtype).div(ties[k] as Tensor)));
}

/** The cotangent of a row is a sum over the columns, and that of a column a sum over the rows. */
export function transposePairwise(
  cotangents: Tangent[],
  inputs: Tangent[],
  params: PairwiseParams,
): Tangent[] {
  const { body, batch, n, m } = params;
  const [rows, columns, shared] = pairwiseOperands(inputs, params);
  const weighted = [...rows, ...cotangents];
  const pullBack = (row: Tangent[], column: Tangent[], values: Tangent[]): Tangent[][] => {
    const [x, weights] = cut(row, rows.length);
    return pairwiseOperands(transposeGraph(body, [...x, ...column, ...values], weights), params);
  };

  // Shared values ride along with one of the two passes, and are summed over its other axis afterwards.
  const hasColumnPass = columns.includes(null);
  const hasRowPass = rows.includes(null) || !hasColumnPass;
  const rowTerm = (row: Tangent[], column: Tangent[], values: Tangent[]): Tangent[] => {
    const [toRow, , toShared] = pullBack(row, column, values);
    return [...toRow, ...toShared];
  };
  const columnTerm = (column: Tangent[], row: Tangent[], values: Tangent[]): Tangent[] => {
    const [, toColumn, toShared] = pullBack(row, column, values);
    return hasRowPass ? toColumn : [...toColumn, ...toShared];
  };
  const byRow = hasRowPass
    ? pairwiseLeaves(rowTerm, weighted, columns, shared, params)
    : rows.map(() => null);
  const byColumn = hasColumnPass
    ? pairwiseLeaves(columnTerm, columns, weighted, shared, { ...params, n: m, m: n })
    : columns.map(() => null);
  const [toRows, sharedByRow] = cut(byRow, rows.length);
  const [toColumns, sharedByColumn] = cut(byColumn, columns.length);
  return [
    ...toRows,
    ...toColumns,
    ...[...sharedByRow, ...sharedByColumn].map((x) => x?.sum(batch.length) ?? null),
  ];
}
