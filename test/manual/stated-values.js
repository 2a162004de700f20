// Holds the manual's code to the values that it states.
//
// A comment after a `console.log(…)` in a `js` block states what is printed: a value for each argument, in order.
// A remark may follow a colon. A comment there that cannot be read fails the test, so put plain prose on the line above.
//
//   console.log(await x.mean(0).array()); // [0, 1] ± 0.1
//   console.log(logEvidence, warnings); // log(2) ± 0.05, []: the density integrates to 2
//   console.log(await x.std(0).array()); // [5, 0.01] ± 10%
//   console.log(await slope.item()); // 1 / 12
//   console.log(error.message); // "log: it made a NaN …"
//
// - A number may be a formula, with + - * / ** and the members of Math: `exp(1) - 1`, `2 * PI`.
// - `± 0.1` is an absolute tolerance, and `± 10%` a relative one. It holds for every number of the value before it.
//   Without one, a number must be right to 1 part in 10,000, and a zero to 1e-6.
// - An array must have the stated length. An object must have the stated fields, and may have more.
//   A string that ends in … states only its beginning.
// - Arguments after the last stated value are not checked. The line must run, and be right each time that it does.
//
// State true values, from a closed form or another implementation, with a tolerance that any seed would meet.
import { inspect } from "node:util";
import { parse, parseExpressionAt } from "acorn";

const ARITHMETIC = {
  "+": (a, b) => a + b,
  "-": (a, b) => a - b,
  "*": (a, b) => a * b,
  "/": (a, b) => a / b,
  "**": (a, b) => a ** b,
};
const CONSTANTS = new Map([
  ["NaN", Number.NaN],
  ["Infinity", Number.POSITIVE_INFINITY],
]);

function numberOf(node) {
  const { type, operator, name, value } = node;
  if (type === "Literal" && typeof value === "number") return value;
  if (type === "Identifier" && CONSTANTS.has(name)) return CONSTANTS.get(name);
  if (type === "Identifier" && typeof Math[name] === "number") return Math[name];
  if (type === "UnaryExpression" && operator === "-") return -numberOf(node.argument);
  if (type === "BinaryExpression" && operator in ARITHMETIC)
    return ARITHMETIC[operator](numberOf(node.left), numberOf(node.right));
  if (type === "CallExpression" && Object.hasOwn(Math, node.callee.name))
    return Math[node.callee.name](...node.arguments.map(numberOf));
  throw new SyntaxError("not a number");
}

/** A test of a printed value. `slack` gives the error that is allowed around a stated number. */
function matcherOf(node, slack = (stated) => 1e-4 * Math.abs(stated) || 1e-6) {
  if (node.operator === "|") return matcherOf(node.left, () => numberOf(node.right));
  if (node.operator === "&")
    return matcherOf(node.left, (stated) => (numberOf(node.right) / 100) * Math.abs(stated));
  if (node.type === "ArrayExpression") {
    const entries = node.elements.map((entry) => matcherOf(entry, slack));
    return (value) =>
      (Array.isArray(value) || ArrayBuffer.isView(value)) &&
      value.length === entries.length &&
      entries.every((matches, i) => matches(value[i]));
  }
  if (node.type === "ObjectExpression") {
    const fields = node.properties.map(({ key, value }) => [key.name ?? key.value, matcherOf(value, slack)]);
    return (value) => fields.every(([name, matches]) => matches(value?.[name]));
  }
  if (typeof node.value === "string" && node.value.endsWith("…"))
    return (value) => typeof value === "string" && value.startsWith(node.value.slice(0, -1).trimEnd());
  if (node.type === "Literal" && typeof node.value !== "number") return (value) => value === node.value;
  const stated = numberOf(node);
  if (!Number.isFinite(stated)) return (value) => Object.is(value, stated);
  return (value) => typeof value === "number" && Math.abs(value - stated) <= slack(stated);
}

/** Reads a comment as a test of the arguments of `console.log`, or throws. */
export function readStatement(comment) {
  // As the operators & and |, tolerances bind more loosely than arithmetic and more tightly than commas.
  const source = comment.replace(/"[^"]*"|± *([\d.]+)%|±|−/g, (found, percent) =>
    percent ? `& ${percent}` : ({ "±": "|", "−": "-" }[found] ?? found),
  );
  try {
    const node = parseExpressionAt(source, 0, { ecmaVersion: "latest" });
    if (!/^[ )]*(:|$)/.test(source.slice(node.end))) throw new SyntaxError("text after the value");
    const matchers = (node.expressions ?? [node]).map((value) => matcherOf(value));
    return (printed) => matchers.every((matches, i) => matches(printed[i]));
  } catch (cause) {
    throw new SyntaxError(`cannot read "${comment}" as a value; see test/manual/stated-values.js`, { cause });
  }
}

function logCallsIn(node) {
  if (typeof node !== "object" || node === null) return [];
  const isLog = node.callee?.object?.name === "console" && node.callee.property.name === "log";
  return [...(isLog ? [node] : []), ...Object.values(node).flatMap(logCallsIn)];
}

/** The program, with each `console.log` that states a value made to check it. Lines keep their numbers. */
export function withChecks(program) {
  const comments = [];
  const tree = parse(program, {
    ecmaVersion: "latest",
    sourceType: "module",
    locations: true,
    onComment: comments,
  });
  const calls = new Map(logCallsIn(tree).map((call) => [call.loc.end.line, call]));
  const statements = {};
  let checked = program;
  for (const { value, loc } of comments.toReversed()) {
    const { line } = loc.start;
    const callee = calls.get(line)?.callee;
    if (callee) {
      statements[line] = value.trim();
      checked = `${checked.slice(0, callee.start)}logOfLine[${line}]${checked.slice(callee.end)}`;
    } else if (value.includes("±")) throw new SyntaxError(`line ${line} states a value, but prints none`);
  }
  const loggers = `(await import(${JSON.stringify(import.meta.url)})).loggersFor(${JSON.stringify(statements)})`;
  return `const logOfLine = ${loggers}; ${checked}`;
}

/** Runs inside the page's program: a `console.log` for each line, which fails the process unless it prints what is stated. */
export function loggersFor(statements) {
  const unreached = new Set(Object.keys(statements));
  const fail = (line, what) => {
    console.error(`line ${line} states ${statements[line]}, but ${what}`);
    process.exitCode = 1;
  };
  process.on("exit", () => {
    for (const line of unreached) fail(line, "never ran");
  });
  const loggerFor = ([line, comment]) => {
    const matches = readStatement(comment);
    const log = (...printed) => {
      unreached.delete(line);
      console.log(...printed);
      if (!matches(printed)) fail(line, `printed ${printed.map((value) => inspect(value)).join(", ")}`);
    };
    return [line, log];
  };
  return Object.fromEntries(Object.entries(statements).map(loggerFor));
}
