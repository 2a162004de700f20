import { type DType, isFloat, roundTo } from "../../core/dtype.ts";
import {
  type ContractParams,
  multiplyNumbers,
  type ReduceParams,
  scaleNumbers,
} from "../../core/primitives/index.ts";
import { broadcastShapes, sizeOf, splitAt } from "../../core/shape.ts";
import { broadcastOffsets, broadcastStrides, offsetsOf, tabulate } from "./offsets.ts";
import type { Rule } from "./rule.ts";

export const identities = { sum: 0, max: -Infinity, min: Infinity };

/** Floats add in double precision, and integers wrap. */
const addNumbers = (a: number, b: number, dtype: DType): number => (isFloat(dtype) ? a + b : (a + b) | 0);

export const reductionRules: Record<string, Rule> = {
  reduce([x], { op }: ReduceParams, [{ shape, dtype }]) {
    const result = new Float64Array(sizeOf(shape)).fill(roundTo(dtype, identities[op]));
    broadcastOffsets(shape, x.shape).forEach((to, from) => {
      result[to] =
        op === "sum" ? addNumbers(result[to], x.data[from], dtype) : Math[op](result[to], x.data[from]);
    });
    return [result];
  },
  cumsum([x], { axis, reverse }) {
    const [outer, length, inner] = splitAt(x.shape, axis);
    const result = new Float64Array(x.data.length);
    for (let lane = 0; lane < outer * inner; lane++) {
      const first = Math.floor(lane / inner) * length * inner + (lane % inner);
      let total = 0;
      for (let k = 0; k < length; k++) {
        const at = first + (reverse ? length - 1 - k : k) * inner;
        total = addNumbers(total, x.data[at], x.dtype);
        result[at] = total;
      }
    }
    return [result];
  },
  contract([a, b], { axes, guarded }: ContractParams, [{ shape, dtype }]) {
    const summed = broadcastShapes("contract", [a, b]).map((length, axis) =>
      axes.includes(axis) ? length : 1,
    );
    const [startsA, startsB] = [a, b].map((x) => broadcastOffsets(x.shape, shape));
    const [termsA, termsB] = [a, b].map((x) => offsetsOf(summed, broadcastStrides(x.shape, shape.length)));
    const product = guarded ? scaleNumbers : multiplyNumbers;
    const element = (i: number): number => {
      let total = 0;
      for (let k = 0; k < termsA.length; k++) {
        const term = product(a.data[startsA[i] + termsA[k]], b.data[startsB[i] + termsB[k]], dtype);
        total = addNumbers(total, term, dtype);
      }
      return total;
    };
    return [tabulate(startsA.length, element)];
  },
};
