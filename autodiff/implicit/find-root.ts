import { describe, requireFunction, SteinflowError } from "../../core/errors.ts";
import { onesLike, tensor, where } from "../../core/index.ts";
import { floatTypeOf } from "../../core/linalg.ts";
import { requireTensor } from "../../core/operations/promotion.ts";
import type { Primitive } from "../../core/primitive.ts";
import { reciprocal, scale } from "../../core/primitives/index.ts";
import { broadcastShapes, sameShape } from "../../core/shape.ts";
import type { Tensor } from "../../core/tensor.ts";
import { whileLoop } from "../while-loop.ts";
import { applySolution, changeOfEquation, type SolutionParams, solutionPrimitive } from "./solution.ts";

type Residual = (x: Tensor) => Tensor;

/** x with f(x) = 0, for an elementwise f: dx = −df / f′(x). */
const rootPrimitive: Primitive<SolutionParams> = /* @__PURE__ */ solutionPrimitive({
  name: "findRoot",
  failure: "findRoot got a function with one sign at both ends. Widen the bracket.",
  jvp(inputs, tangents, params, [x]) {
    const change = changeOfEquation(params, inputs, tangents, x, null);
    if (!change) return [null];
    const slope = changeOfEquation(
      params,
      inputs,
      tangents.map(() => null),
      x,
      onesLike(x),
    ) as Tensor;
    return [scale(change, reciprocal(slope).neg())];
  },
});

/** `a` is the newest point, `b` the other end of the bracket, and `c` the point that last left it. */
type Bracket = Record<"a" | "b" | "c" | "fa" | "fb" | "fc", Tensor>;

/** The precision, the smallest normal number, and twice the halvings that lead there from the largest. */
const formats = {
  float32: { epsilon: 2 ** -23, smallest: 2 ** -126, maxSteps: 512 },
  float64: { epsilon: 2 ** -52, smallest: 2 ** -1022, maxSteps: 4096 },
};

/** Inverse quadratic interpolation where the three points allow it, and else the middle. */
function propose({ a, b, c, fa, fb, fc }: Bracket): Tensor {
  const xi = a.sub(b).div(c.sub(b));
  const phi = fa.sub(fb).div(fc.sub(fb));
  const isMonotone = phi
    .square()
    .lt(xi)
    .and(phi.sub(1).square().lt(xi.neg().add(1)));
  const towardsB = fa.div(fb.sub(fa)).mul(fc.div(fb.sub(fc)));
  const towardsC = fa.div(fc.sub(fa)).mul(fb.div(fc.sub(fb)));
  const interpolated = a.add(b.sub(a).mul(towardsB)).add(c.sub(a).mul(towardsC));
  return where(isMonotone, interpolated, a.mul(0.5).add(b.mul(0.5)));
}

/** Chandrupatla, "A new hybrid quadratic/bisection algorithm for finding the zero of a nonlinear function". */
function search(f: Residual, low: Tensor, high: Tensor): Tensor {
  const { epsilon, smallest, maxSteps } = formats[low.dtype as keyof typeof formats];
  const best = ({ a, b, fa, fb }: Bracket): Tensor => where(fa.abs().le(fb.abs()), a, b);
  const margin = (bracket: Bracket): Tensor => best(bracket).abs().mul(epsilon).add(smallest);
  // −1 for a change of sign, 0 if an end is a root, and 1 or NaN if there is nothing to find.
  const signs = ({ fa, fb }: Bracket): Tensor => fa.sign().mul(fb.sign());
  const isOpen = (bracket: Bracket): Tensor =>
    signs(bracket)
      .lt(0)
      .and(bracket.a.sub(bracket.b).abs().gt(margin(bracket).mul(3)));

  function narrow(bracket: Bracket): Bracket {
    const { a, b, fa, fb } = bracket;
    const inside = propose(bracket).clip(
      a.minimum(b).add(margin(bracket)),
      a.maximum(b).sub(margin(bracket)),
    );
    // A finished element repeats its newest point, which leaves its bracket as it is.
    const x = where(isOpen(bracket), inside, a);
    const fx = f(x);
    const replacesA = fx.sign().eq(fa.sign());
    return {
      a: x,
      b: where(replacesA, b, a),
      c: where(replacesA, a, b),
      fa: fx,
      fb: where(replacesA, fb, fa),
      fc: where(replacesA, fa, fb),
    };
  }

  const [fa, fb] = [f(low), f(high)];
  const start = { a: low, b: high, c: low, fa, fb, fc: fa };
  const last = whileLoop((bracket) => isOpen(bracket).any(), narrow, start, { maxSteps });
  return where(signs(last).le(0).and(isOpen(last).not()), best(last), Number.NaN);
}

/**
 * The x between `low` and `high` with f(x) = 0, to the precision of its dtype. It solves one equation for each
 * element, so element i of f(x) may depend on no other element of x. An element is NaN if f has one sign at both
 * of its ends. The root has derivatives of every order in the tensors that f closes over.
 */
export function findRoot(f: Residual, low: Tensor | number, high: Tensor | number): Tensor {
  requireFunction("findRoot", f);
  const ends = [low, high].map((end) =>
    typeof end === "number" ? tensor(end) : requireTensor("findRoot", end),
  );
  const probe = ends[0].astype(floatTypeOf(...ends)).broadcastTo(broadcastShapes("findRoot", ends));
  const value = requireTensor("findRoot", f(probe));
  const [shape, dtype] = [broadcastShapes("findRoot", [probe, value]), floatTypeOf(probe, value)];
  const residual: Residual = (x) => {
    const y = f(x);
    if (sameShape(y.shape, shape)) return y.astype(dtype);
    const message = `the function maps ${describe(x)} to ${describe(y)}, but must keep the shape. Write it for one number and use vmap.`;
    throw new SteinflowError("shape", "findRoot", message);
  };
  const [start, end] = ends.map((x) => x.astype(dtype).broadcastTo(shape));
  return applySolution(rootPrimitive, start, residual, (x) => search(residual, x, end));
}
