import { type Equation, type Graph, replay, type Variable } from "../../core/graph.ts";
import { repeated, sizeOf } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { cut } from "../leaves.ts";
import { widens } from "../precision.ts";
import { vmapGraph, withBatchAxis } from "../vmap.ts";
import type { Grid } from "./primitive.ts";

/** What a value depends on, as bits. */
const ROW = 1;
const COLUMN = 2;

/** A hoisted value may be this many times the size of its side's inputs, or have this many elements in all. */
const MAX_GROWTH = 4;
const SMALL_ELEMENTS = 2 ** 20;

/** Doing these again for each pair costs no more than loading their result. */
const CHEAP = ["add", "sub", "mul", "scale", "neg", "square", "convert", "place", "stopGradient"];

const isCheap = (equation: Equation): boolean =>
  equation.primitive.kind === "view" || (CHEAP.includes(equation.primitive.name) && !widens(equation));

export interface PairTerm {
  rows: Tensor[];
  columns: Tensor[];
  term(row: Tensor[], column: Tensor[]): Tensor[];
}

/** Moves work that depends on the row alone or the column alone, such as a score, out of the loop over pairs. */
export function hoistOneSided(
  body: Graph,
  rows: Tensor[],
  columns: Tensor[],
  shared: Tensor[],
  { n, m }: Pick<Grid, "n" | "m">,
): PairTerm {
  const [rowInputs, columnInputs, sharedInputs] = cut(body.inputs, rows.length, columns.length);
  const sides = new Map<Variable, number>();
  for (const input of rowInputs) sides.set(input, ROW);
  for (const input of columnInputs) sides.set(input, COLUMN);
  const sideOf = ({ inputs }: Equation): number =>
    inputs.reduce((side, input) => side | (sides.get(input) ?? 0), 0);
  const costly = new Set<Equation | null>();
  for (const equation of body.equations) {
    const side = sideOf(equation);
    for (const output of equation.outputs) sides.set(output, side);
    if (side !== 0 && (!isCheap(equation) || equation.inputs.some(({ source }) => costly.has(source))))
      costly.add(equation);
  }

  const roomFor = (inputs: Variable[], count: number): number =>
    Math.max(
      SMALL_ELEMENTS / count,
      MAX_GROWTH * inputs.reduce((size, { shape }) => size + sizeOf(shape), 0),
    );
  const room: Record<number, number> = { [ROW]: roomFor(rowInputs, n), [COLUMN]: roomFor(columnInputs, m) };
  const needed = new Set(body.outputs);
  const hoisted: Variable[] = [];
  const staying: Equation[] = [];
  for (const equation of body.equations.toReversed()) {
    const results = equation.outputs.filter((output) => needed.has(output));
    if (results.length === 0) continue;
    const fits = results.every(({ shape }) => sizeOf(shape) <= (room[sideOf(equation)] ?? -1));
    if (fits && costly.has(equation) && equation.primitive.name !== "broadcast") {
      hoisted.push(...results);
    } else {
      staying.push(equation);
      for (const input of equation.inputs) needed.add(input);
    }
  }

  const extend = (
    side: number,
    inputs: Variable[],
    values: Tensor[],
    count: number,
  ): [Variable[], Tensor[]] => {
    const outputs = hoisted.filter((variable) => sides.get(variable) === side);
    if (outputs.length === 0) return [inputs, values];
    const equations = body.equations.filter((equation) => (sideOf(equation) | side) === side);
    const part = { ...body, inputs: [...inputs, ...sharedInputs], equations, outputs };
    const results = vmapGraph(part, [...values, ...shared], repeated(values.length, true), count);
    return [
      [...inputs, ...outputs],
      [...values, ...results.map((result) => withBatchAxis(result, count))],
    ];
  };
  const [rowVariables, rowValues] = extend(ROW, rowInputs, rows, n);
  const [columnVariables, columnValues] = extend(COLUMN, columnInputs, columns, m);
  const rest = {
    ...body,
    inputs: [...rowVariables, ...columnVariables, ...sharedInputs],
    equations: staying.reverse(),
  };
  return {
    rows: rowValues,
    columns: columnValues,
    term: (row, column) => replay(rest, [...row, ...column, ...shared]),
  };
}
