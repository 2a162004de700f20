import { isFloat } from "../../core/dtype.ts";
import { type Expr, type Expressions, expressionsBehind } from "../compiler/expression.ts";
import { type Kernel, rewriteStores, rootsOf } from "../compiler/plan.ts";

const PASSES_NAN_ON = new Set([
  "add",
  "sub",
  "mul",
  "scale",
  "mulAdd",
  "div",
  "neg",
  "abs",
  "sqrt",
  "min",
  "max",
]);

/**
 * `scale` differs from a plain product only where that is NaN, and takes five instructions for its one. This
 * gives the kernel with plain products wherever such a NaN would reach a result, or null if there are none.
 * The caller checks the results, and runs the exact kernel in the rare case that one is NaN.
 */
export function withPlainProducts(make: Expressions, kernel: Kernel): Kernel | null {
  const expressions = expressionsBehind(rootsOf(kernel.stores));
  const hidesNaN = ({ op, dtype }: Expr): boolean =>
    !(isFloat(dtype) && (PASSES_NAN_ON.has(op) || op === "select" || op === "convert"));
  const exact = new Set(expressionsBehind(expressions.filter(hidesNaN)));
  const isReplaceable = (expr: Expr): boolean => expr.op === "scale" && !exact.has(expr);
  if (!expressions.some(isReplaceable)) return null;
  const stores = rewriteStores(make, kernel.stores, (expr, original) =>
    isReplaceable(original) && expr.op === "scale" ? make.op("mul", ...expr.args) : expr,
  );
  return { ...kernel, stores };
}
