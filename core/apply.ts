import { describe, SteinflowError } from "./errors.ts";
import { evaluate } from "./evaluate.ts";
import { currentOrigin } from "./origin.ts";
import type { Primitive, Rules } from "./primitive.ts";
import { requireWithinLimits } from "./shape.ts";
import { sharedResult } from "./shared-scalars.ts";
import { type Application, Tensor } from "./tensor.ts";
import { clock, isTransforming, type Scope } from "./trace.ts";

/** A chain of unread operations is computed when it gets this long, so that its history can be collected. */
const MAX_PENDING_DEPTH = 400;

/** How many rearrangements the unrounded numbers of a float32 tensor are carried through. */
const MAX_UNROUNDED_HOPS = 8;

/** Adds one operation to the lazy graph. Every tensor operation ends here. */
export function applyAll<Params>(primitive: Primitive<Params>, inputs: Tensor[], params: Params): Tensor[] {
  const simpler = primitive.simplify?.(inputs, params);
  if (simpler) return [simpler];
  if (primitive.kind !== "elementwise" || !isTransforming() || !inputs.every(isOutsideScalar))
    return record(primitive, inputs, params);
  return [sharedResult(primitive.name + params, inputs, () => record(primitive, inputs, params)[0])];
}

const isOutsideScalar = ({ scope, shape }: Tensor): boolean => !scope && shape.length === 0;

function record<Params>(primitive: Primitive<Params>, inputs: Tensor[], params: Params): Tensor[] {
  let scope: Scope | null = null;
  let depth = 0;
  let isConstant = primitive.kind !== undefined || inputs.length === 0;
  for (const input of inputs) {
    if (input.scope) {
      if (!input.scope.isOpen) throw leakError(primitive.name, input);
      if (!scope || input.scope.id > scope.id) scope = input.scope;
    }
    depth = Math.max(depth, input.depth);
    isConstant &&= input.isConstant;
  }
  const specs = primitive.infer(inputs, params);
  for (const spec of specs) requireWithinLimits(primitive.name, spec.shape);

  // A view may be far larger than what it views, so a chain is never cut at one.
  const isTooLong = depth >= MAX_PENDING_DEPTH && !scope && !isTransforming();
  if (isTooLong) {
    evaluate(inputs.map(behindViews));
    depth = 0;
    isConstant = false;
  }

  const origin = currentOrigin(primitive.name);
  const source: Application = { primitive, params, inputs, outputs: [], time: clock.now++, origin };
  for (const spec of specs) {
    const output = new Tensor(spec);
    output.source = source;
    output.scope = scope;
    output.depth = depth + 1;
    output.isConstant = isConstant;
    source.outputs.push(output);
  }
  if (primitive.rearranges && !scope) carryUnrounded(source);
  return source.outputs;
}

export function apply<Params>(primitive: Primitive<Params>, inputs: Tensor[], params: Params): Tensor {
  return applyAll(primitive, inputs, params)[0];
}

/** Defines a primitive with one output. */
export function primitive<Params>(rules: Rules<Params>): Primitive<Params> {
  const { infer, jvp, transpose, batch } = rules;
  const self: Primitive<Params> = {
    ...rules,
    infer: (inputs, params) => [infer(inputs, params)],
    jvp:
      jvp === "linear"
        ? (inputs, [tangent], params) => [tangent && apply(self, [tangent, ...inputs.slice(1)], params)]
        : jvp && ((inputs, tangents, params, [output]) => [jvp(inputs, tangents, params, output)]),
    transpose: transpose && (([cotangent], ...rest) => transpose(cotangent as Tensor, ...rest)),
    batch: batch && ((...args) => [batch(...args)]),
  };
  return self;
}

function behindViews(x: Tensor): Tensor {
  let base = x;
  while (base.source?.primitive.name === "broadcast") base = base.source.inputs[0];
  return base;
}

function carryUnrounded({ primitive, params, inputs, outputs: [output] }: Application): void {
  let hops = 0;
  for (const { unrounded } of inputs) if (unrounded) hops = Math.max(hops, unrounded.hops + 1);
  if (hops === 0 || hops > MAX_UNROUNDED_HOPS || output.dtype !== "float32") return;
  const widen = (x: Tensor): Tensor => (x.dtype === "float32" ? x.astype("float64") : x);
  let widened: Tensor | undefined;
  output.unrounded = { hops, get: () => (widened ??= apply(primitive, inputs.map(widen), params)) };
}

export function leakError(operation: string, x: Tensor): SteinflowError {
  return new SteinflowError(
    "tracing",
    operation,
    `${describe(x)} was made inside ${x.scope?.name}, which has ended, so it has no value. ` +
      "Return it from the function instead of keeping it in an outer variable.",
  );
}
