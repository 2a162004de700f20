import { type Buffer, type Expr, type Index, inOrderOfUse } from "./expression.ts";
import { type Kernel, type Plan, rootsOf, type Step } from "./plan.ts";

const nameOf = ({ id }: Buffer): string => `b${id}`;

const declare = (buffer: Buffer): string => `${nameOf(buffer)}: ${buffer.dtype}[${buffer.size}]`;

const indent = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

function kernelLines({ outer, inner, stores }: Kernel): string[] {
  const names = new Map<Expr, string>();
  const place = ({ offset, strides, dynamic }: Index): string => {
    const terms = strides.flatMap((stride, loop) =>
      stride ? `${stride === 1 ? "" : `${stride}·`}i${loop}` : [],
    );
    if (dynamic) terms.push(names.get(dynamic) as string);
    return [...terms, ...(offset !== 0 || terms.length === 0 ? [offset] : [])].join(" + ");
  };
  const lines: string[] = [];
  for (const expr of inOrderOfUse(rootsOf(stores))) {
    const { op, args, buffer, index, value, name, dtype } = expr;
    if (op === "constant") names.set(expr, `${value}`);
    else if (index) names.set(expr, buffer ? `${nameOf(buffer)}[${place(index)}]` : `(${place(index)})`);
    else {
      const operands = [...args.map((arg) => names.get(arg)), ...(value === undefined ? [] : [value])];
      names.set(expr, `v${lines.length}`);
      lines.push(`v${lines.length} = ${name ?? (op === "convert" ? dtype : op)}(${operands.join(", ")})`);
    }
  }
  for (const { buffer, index, value, reduce } of stores) {
    lines.push(`${nameOf(buffer)}[${place(index)}] = ${reduce ? `${reduce} of ` : ""}${names.get(value)}`);
  }
  const loops = (extents: readonly number[], first: number): string =>
    extents.map((extent, k) => `i${first + k} < ${extent}`).join(", ");
  const over = inner.length > 0 ? ` reducing over ${loops(inner, outer.length)}` : "";
  return [`kernel${outer.length > 0 ? ` for ${loops(outer, 0)}` : ""}${over}`, ...indent(lines)];
}

function stepLines(step: Step): string[] {
  const block = (steps: readonly Step[]): string[] => indent(steps.flatMap(stepLines));
  switch (step.kind) {
    case "kernel":
      return kernelLines(step);
    case "routine":
      return [`${step.outputs.map(nameOf).join(", ")} = ${step.name}(${step.inputs.map(nameOf).join(", ")})`];
    case "repeat": {
      const bound = step.limit ? `min(${step.length}, ${nameOf(step.limit)})` : step.length;
      return [
        `repeat for ${nameOf(step.counter)} < ${bound}${step.reverse ? ", downwards" : ""}`,
        ...block(step.body),
      ];
    }
    case "while":
      return ["loop", ...block(step.test), `  stop unless ${nameOf(step.condition)}`, ...block(step.body)];
    case "branch":
      return [`if ${nameOf(step.condition)}`, ...block(step.whenTrue), "else", ...block(step.whenFalse)];
  }
}

export const printPlan = ({ inputs, steps, outputs }: Plan): string =>
  [
    `inputs ${inputs.map(declare).join(", ")}`,
    ...steps.flatMap(stepLines),
    `outputs ${outputs.map(declare).join(", ")}`,
  ].join("\n");
