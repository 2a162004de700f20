import type { ElementValue, Primitive } from "../../core/primitive.ts";
import { sizeOf } from "../../core/shape.ts";
import { broadcastOffsets, tabulate } from "./offsets.ts";
import type { Rule } from "./rule.ts";
import { erf, erfc, erfcx, erfinv, lgamma, polygamma, threefry } from "./special-functions.ts";

/** The primitives whose `value` is too long to carry in every bundle. */
const specialValues: Record<string, ElementValue<number>> = {
  erf: ([x]) => erf(x),
  erfc: ([x]) => erfc(x),
  erfcx: ([x]) => erfcx(x),
  erfinv: ([x]) => erfinv(x),
  lgamma: ([x]) => lgamma(x),
  polygamma: ([x], _, order) => polygamma(order, x),
  threefry: ([key0, key1, counter0, counter1], _, word) => threefry(key0, key1, counter0, counter1)[word],
};

export const elementwiseRule =
  ({ name, value = specialValues[name] }: Primitive): Rule =>
  (inputs, params, [{ shape }]) => {
    const offsets = inputs.map((input) => broadcastOffsets(input.shape, shape));
    const operands = inputs.map(() => 0);
    const element = (i: number): number => {
      for (let k = 0; k < inputs.length; k++) operands[k] = inputs[k].data[offsets[k][i]];
      return value(operands, inputs[inputs.length - 1].dtype, params);
    };
    return [tabulate(sizeOf(shape), element)];
  };
