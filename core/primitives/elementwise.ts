import { apply, primitive } from "../apply.ts";
import { arrayTypes, type DType } from "../dtype.ts";
import type { Primitive, Rules, Tangent } from "../primitive.ts";
import { broadcastShapes, type Spec } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { add, scale } from "./arithmetic.ts";
import { literal, literalValue } from "./constants.ts";
import { broadcast, broadcastPrimitive, inputOf } from "./views.ts";

interface ElementwiseRules<Params>
  extends Pick<Rules<Params>, "name" | "value" | "jvp" | "transpose" | "simplify" | "rearranges"> {
  /** The dtype of the result, if it is not that of the last input. */
  dtype?(params: Params): DType;
  /** For a function of one input, in place of `jvp`: f′(x), given x and y = f(x). */
  derivative?(x: Tensor, y: Tensor, params: Params): Tensor;
}

/** Defines a primitive that acts on each element of its broadcast inputs. */
export function elementwise<Params = null>(rules: ElementwiseRules<Params>): Primitive<Params> {
  const { name, value, derivative } = rules;
  const inputType = (inputs: readonly Spec[]): DType => inputs[inputs.length - 1].dtype;
  const outputType = (inputs: readonly Spec[], params: Params): DType =>
    rules.dtype?.(params) ?? inputType(inputs);

  const self: Primitive<Params> = primitive<Params>({
    name,
    kind: "elementwise",
    value,
    rearranges: rules.rearranges,
    infer: (inputs, params) => ({ shape: broadcastShapes(name, inputs), dtype: outputType(inputs, params) }),
    jvp: derivative ? ([x], [dx], params, y) => dx && scale(dx, derivative(x, y, params)) : rules.jvp,
    transpose: rules.transpose,
    simplify(inputs, params) {
      // Broadcasting after the operation does the same with less work.
      if (inputs.some(isBroadcast)) {
        const shape = broadcastShapes(name, inputs);
        return broadcast(apply(self, inputs.map(beforeBroadcast), params), shape);
      }
      if (value && inputs.every(isLiteral)) {
        const dtype = outputType(inputs, params);
        const result = value(inputs.map(literalValue) as number[], inputType(inputs), params);
        return literal(arrayTypes[dtype].of(result)[0], dtype);
      }
      return rules.simplify?.(inputs, params);
    },
  });
  return self;
}

const isBroadcast = (x: Tensor): boolean => x.source?.primitive === broadcastPrimitive;
const beforeBroadcast = (x: Tensor): Tensor => inputOf(x, broadcastPrimitive) ?? x;
const isLiteral = (x: Tensor): boolean => literalValue(x) !== undefined;

/** The sum of two tangents, either of which may be a symbolic zero. */
export function addTangents(a: Tangent, b: Tangent): Tangent {
  return a && b ? add(a, b) : (a ?? b);
}
