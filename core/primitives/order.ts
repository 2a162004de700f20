import { apply, primitive } from "../apply.ts";
import type { Primitive } from "../primitive.ts";

/** The stable order of the last axis. */
export const argsortPrimitive: Primitive<null> = primitive<null>({
  name: "argsort",
  infer: ([{ shape }]) => ({ shape, dtype: "int32" }),
  batch: (inputs) => apply(argsortPrimitive, inputs, null),
});

/** The two pairs of points [B…, n, d] whose squared distances are the middle ones, as indices [B…, 2, 2]. */
export const medianPairsPrimitive: Primitive<null> = primitive<null>({
  name: "medianPairs",
  infer: ([{ shape }]) => ({ shape: [...shape.slice(0, -2), 2, 2], dtype: "int32" }),
  batch: (inputs) => apply(medianPairsPrimitive, inputs, null),
});
