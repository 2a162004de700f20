import { apply } from "../../core/apply.ts";
import type { Primitive } from "../../core/primitive.ts";
import type { Tensor } from "../../core/tensor.ts";
import { changeOfEquation, type SolutionParams, solutionPrimitive } from "./solution.ts";

/** x with A(x) = b, for a symmetric A: dx = A⁻¹(db − dA x), and the solve is its own transpose. */
export const symmetricSolvePrimitive: Primitive<SolutionParams> = /* @__PURE__ */ solutionPrimitive({
  name: "symmetric linear solve",
  failure:
    "linalg.cg did not converge, or its operator is not positive definite. Regularise it, or raise maxIterations.",
  jvp(inputs, tangents, params, [x]) {
    const [db, change] = [tangents[0], changeOfEquation(params, inputs, tangents, x, null)];
    const side = change ? (db?.sub(change) ?? change.neg()) : db;
    return [side && apply(symmetricSolvePrimitive, inputs.with(0, side), params)];
  },
  transpose: ([cotangent], inputs, params) => [
    apply(symmetricSolvePrimitive, inputs.with(0, cotangent) as Tensor[], params),
    ...inputs.slice(1).map(() => null),
  ],
});
