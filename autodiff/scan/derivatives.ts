// A scan keeps only its carries for its derivative. Whatever else a step computed is computed again.
import { isFloat } from "../../core/dtype.ts";
import { interpret, replay } from "../../core/graph.ts";
import type { Tangent } from "../../core/primitive.ts";
import type { Spec } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { jvpGraph, tangentsReach } from "../jvp.ts";
import { cut, fixpoint, isPresent, pick, unpick, zerosOf } from "../leaves.ts";
import { transposeGraph } from "../transpose.ts";
import { courseOf, type ScanParams, scanLeaves, scanOperands } from "./primitive.ts";

/** A primal scan that also stacks its carries, and a linear scan over that stack. */
export function linearizeScan(
  inputs: Tensor[],
  tangents: Tangent[],
  params: ScanParams,
): [Tensor[], Tangent[]] {
  const { body, carries, sequences } = params;
  const course = courseOf(inputs, params);
  const [init, xs, captured] = scanOperands(inputs, params);
  const [initTangents, xsTangents, capturedTangents] = scanOperands(tangents, params);

  const record = (carry: Tensor[], slices: Tensor[]): Tensor[] => [
    ...replay(body, [...carry, ...slices, ...captured]),
    ...carry,
  ];
  const [outputs, history] = cut(scanLeaves(record, init, xs, course), body.outputs.length);

  const xsVary = xsTangents.map(isPresent);
  const carryVaries = fixpoint(initTangents.map(isPresent), (flags) =>
    tangentsReach(body, [...flags, ...xsVary, ...capturedTangents.map(isPresent)]),
  );
  const step = (carryTangents: Tensor[], slices: Tensor[]): Tangent[] => {
    const [primals, sliceTangents] = cut(slices, carries + sequences);
    const directions = [
      ...unpick(carryTangents, carryVaries),
      ...unpick(sliceTangents, xsVary),
      ...capturedTangents,
    ];
    const [next, ys] = cut(jvpGraph(body, [...primals, ...captured], directions)[1], carries);
    return [...pick(next, carryVaries), ...ys];
  };
  const start = pick(
    init.map((x, k) => initTangents[k] ?? zerosOf(x)),
    carryVaries,
  );
  const [end, ys] = cut(
    scanLeaves(step, start, [...history, ...xs, ...xsTangents.filter(isPresent)], course),
    start.length,
  );
  return [outputs, [...unpick(end, carryVaries), ...ys]];
}

/** The scan in the other direction. Cotangents of captured values are summed in carries of their own. */
export function transposeScan(
  cotangents: Tangent[],
  inputs: Tangent[],
  params: ScanParams,
  specs: readonly Spec[],
): Tangent[] {
  const { body, carries } = params;
  const course = courseOf(inputs, params);
  const [init, xs, captured] = scanOperands(inputs, params);
  const [endCotangents, ysCotangents] = cut(cotangents, carries);
  const [initSpecs, , capturedSpecs] = scanOperands(specs, params);
  const isNull = (x: Tangent): boolean => x === null;
  const [xsKnown, ysPresent, capturedLinear] = [
    xs.map(isPresent),
    ysCotangents.map(isPresent),
    captured.map(isNull),
  ];

  const carryLinear = fixpoint(init.map(isNull), (flags) =>
    interpret(body, [...flags, ...xs.map(isNull), ...capturedLinear], ({ outputs }, operands) =>
      outputs.map(({ dtype }) => isFloat(dtype) && operands.includes(true)),
    ),
  );
  // A loop in a custom rule may also carry values that are no tangents, such as a counter.
  const carryKnown = carryLinear.map((flag) => !flag);
  const knownInit = pick(init, carryKnown) as Tensor[];
  const record = (carry: Tensor[], slices: Tensor[]): Tensor[] => {
    const operands = [...unpick(carry, carryKnown), ...unpick(slices, xsKnown), ...captured];
    return [
      ...pick(
        replay(
          body,
          operands.map((x, k) => x ?? zerosOf(body.inputs[k])),
        ),
        carryKnown,
      ),
      ...carry,
    ];
  };
  const history =
    knownInit.length > 0
      ? scanLeaves(record, knownInit, xs.filter(isPresent), course).slice(knownInit.length)
      : [];

  const start = pick(
    initSpecs.map((spec, k) => endCotangents[k] ?? zerosOf(spec)),
    carryLinear,
  );
  const totals = pick(capturedSpecs, capturedLinear).map(zerosOf);
  const step = (carry: Tensor[], slices: Tensor[]): Tangent[] => {
    const [incoming, sums] = cut(carry, start.length);
    const [past, known, ys] = cut(slices, history.length, xs.filter(isPresent).length);
    const operands = [...unpick(past, carryKnown), ...unpick(known, xsKnown), ...captured];
    const results = transposeGraph(body, operands, [
      ...unpick(incoming, carryLinear),
      ...unpick(ys, ysPresent),
    ]);
    const [toCarry, toXs, toCaptured] = scanOperands(results, params);
    const added = pick(toCaptured, capturedLinear).map((term, k) => (term ? sums[k].add(term) : sums[k]));
    return [...pick(toCarry, carryLinear), ...added, ...toXs];
  };
  const sequences = [...history, ...xs.filter(isPresent), ...ysCotangents.filter(isPresent)];
  const results = scanLeaves(step, [...start, ...totals], sequences, { ...course, reverse: !course.reverse });
  const [toInit, toCaptured, toXs] = cut(results, start.length, totals.length);
  return [...unpick(toInit, carryLinear), ...toXs, ...unpick(toCaptured, capturedLinear)];
}
