import { apply, primitive } from "../apply.ts";
import type { Primitive } from "../primitive.ts";
import { broadcastShapes, range, type Shape } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { mul, scale } from "./arithmetic.ts";
import { addTangents } from "./elementwise.ts";
import { collapsed, shifted } from "./reduce.ts";
import { broadcast, reshape } from "./views.ts";

export interface ContractParams {
  axes: readonly number[];
  guarded: boolean;
}

/** A sum of products that never holds the products. Matrix products and their transposes are all this. */
export const contractPrimitive: Primitive<ContractParams> = primitive<ContractParams>({
  name: "contract",
  infer: (inputs, { axes }) => ({
    shape: collapsed(broadcastShapes("contract", inputs), axes),
    dtype: inputs[0].dtype,
  }),
  jvp: ([a, b], [da, db], { axes }) =>
    addTangents(da && contract(da, b, axes, true), db && contract(a, db, axes, true)),
  transpose: (cotangent, [a, b], _, specs) => [
    b && contractTo(specs[0].shape, cotangent, b),
    a && contractTo(specs[1].shape, a, cotangent),
  ],
  batch(inputs, batched, { axes, guarded }) {
    const [a, b] = inputs.map((x, k) => (batched[k] ? x : reshape(x, [1, ...x.shape])));
    return contract(a, b, shifted(axes), guarded);
  },
  simplify([a, b], { axes, guarded }) {
    if (axes.some((axis) => a.shape[axis] !== 1 || b.shape[axis] !== 1)) return undefined;
    return guarded ? scale(a, b) : mul(a, b);
  },
});

function contractTo(shape: Shape, a: Tensor, b: Tensor): Tensor {
  const axes = range(shape.length).filter(
    (axis) => shape[axis] === 1 && (a.shape[axis] !== 1 || b.shape[axis] !== 1),
  );
  return broadcast(contract(a, b, axes, true), shape);
}

/** The sum over `axes` of a·b, or of `scale(a, b)` if guarded. The operands have one rank and broadcast. */
export function contract(a: Tensor, b: Tensor, axes: readonly number[], guarded = false): Tensor {
  return apply(contractPrimitive, [a, b], { axes, guarded });
}
