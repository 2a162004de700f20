import { grad } from "../../../autodiff/index.ts";
import { concat, describe, random, Tensor, zeros } from "../../../core/index.ts";
import { isFloat, requireScalar, type Warning } from "../../toolkit/options/arguments.ts";
import { checkedBy, readOptions, satisfying, unchecked } from "../../toolkit/options/declare.ts";
import { refuse } from "../../toolkit/options/refuse.ts";
import { cut } from "../../toolkit/options/shapes.ts";
import type { Constraint } from "./constraint.ts";
import { type Labels, readLabels } from "./labels.ts";
import { type AxisLabels, isRecord, overLeading, readValues, scalarNames } from "./layout.ts";
import {
  countRows,
  type Likelihood,
  readLikelihood,
  type StatedLikelihood,
  sumOverRows,
} from "./likelihood.ts";
import { spellChecked, withoutNoise } from "./slips.ts";

type Values<Name extends string> = Record<Name, Tensor>;

/** What `defineModel` takes. Its functions see one value of each parameter, never a batch. */
interface StatedModel<Name extends string, Derived extends string, Data, Generated extends string> {
  parameters: Record<Name, Constraint>;
  /** Functions of the parameters. They are reported beside them, and the densities may use them. */
  derived?(values: Values<Name>): Values<Derived>;
  /** The log density, up to a constant and without Jacobians. Beside a `likelihood`, it is the log prior. */
  logDensity(values: Values<Name | Derived>): Tensor;
  likelihood?: StatedLikelihood<Values<Name | Derived>, Data>;
  /** Quantities that may be random. `sample` computes them for each draw, with a key of its own. */
  generated?(values: Values<Name | Derived>, key: Tensor): Values<Generated>;
  /** For arrays, what a fit's summary calls their entries: `{ alpha: ["Cook", "Lake"] }` gives `alpha[Cook]`. */
  labels?: Partial<Record<NoInfer<Name | Derived | Generated>, Labels>>;
}

/** A definition for `defineModel` whose likelihood, if it has one, states its `logProb`. */
export interface ModelDefinition<
  Name extends string,
  Derived extends string = never,
  Data = unknown,
  Generated extends string = never,
> extends StatedModel<Name, Derived, Data, Generated> {
  likelihood?: Likelihood<Values<Name | Derived>, Data>;
}

/** A model's parts, for what works on its draws. */
export interface Statement {
  /** What the model's functions get: the parameters with the derived quantities. */
  complete(parameters: Values<string>): Values<string>;
  likelihood?: Likelihood<Values<string>, unknown>;
  labels: Record<string, AxisLabels>;
}

/** A target over flat, unconstrained points [dimension], which knows what their coordinates mean. */
export interface Model<
  Name extends string = string,
  Derived extends string = never,
  Generated extends string = never,
> {
  dimension: number;
  parameters: Record<Name, Constraint>;
  /** A name for each entry of each parameter, such as `beta[1]`. A simplex has one more than it has coordinates. */
  names: string[];
  /** The same for the derived quantities. */
  derivedNames: string[];
  /** The log density of one unconstrained point: Jacobians and the whole likelihood included. */
  logDensity(x: Tensor): Tensor;
  /** The parameters, then the derived quantities, of points [..., dimension]. Leading axes are kept. */
  constrain(x: Tensor): Values<Name | Derived>;
  /** The points [..., dimension] of named values, or of a table [..., names.length]. */
  unconstrain(values: Tensor | Record<Name, Tensor | number | readonly unknown[]>): Tensor;
  /** With a `likelihood`: the number of its rows. */
  dataSize?: number;
  /** With a `likelihood`: the rest of the log density, Jacobians included. */
  logPrior?(x: Tensor): Tensor;
  /** With a `likelihood`: its sum over the rows at a vector of indices, or over all rows. */
  logLikelihood?(x: Tensor, indices?: Tensor): Tensor;
  /** With a `batchSize`: an unbiased estimate of the score from the minibatch that the key picks. */
  stochasticScore?(x: Tensor, key: Tensor): Tensor;
  /** With a `likelihood`: the model without it, whose draws are those of the prior. */
  prior?: Model<Name, Derived, Generated>;
  /** With `generated`: those quantities, from one value of each parameter and a key. */
  generate?(parameters: Values<Name>, key: Tensor): Values<Generated>;
  /** Slips that showed as the model's functions ran, such as a misspelt name. A fit repeats them. */
  warnings?: Warning[];
  /** @internal */
  statement?: Statement;
}

/** Turns a density of named, constrained parameters into a target for any sampler. It adds the Jacobians. */
export function defineModel<
  Name extends string,
  Derived extends string = never,
  Data = unknown,
  Generated extends string = never,
>(definition: StatedModel<Name, Derived, Data, Generated>): Model<Name, Derived, Generated> {
  const { parameters, derived, generated, labels = {}, likelihood: stated } = readDefinition(definition);
  const entries = Object.entries<Constraint>(parameters);
  const lengths = entries.map(([, constraint]) => constraint.dimension);
  const dimension = lengths.reduce((a, b) => a + b, 0);
  if (dimension === 0)
    refuse(
      "defineModel",
      "the parameters have no free numbers. Give at least one, such as { mu: param.real() }.",
    );
  const warnings: Warning[] = [];
  const checked = <Named extends object>(values: Named) => spellChecked(values, "parameter", warnings);

  function decode(x: Tensor) {
    requirePoint("model", x, dimension, false);
    const values = {} as Values<Name>;
    const logJacobians = cut(x, lengths).map((free, k) => {
      const [name, constraint] = entries[k];
      const { value, logJacobian } = (constraint.given?.(values) ?? constraint).constrain(free);
      values[name as Name] = value;
      return logJacobian;
    });
    return { values: withDerived(values), logJacobian: logJacobians.reduce((a, b) => a.add(b)) };
  }

  function encode(list: Tensor[]): Tensor {
    const earlier: Values<string> = {};
    const parts = entries.map(([name, constraint], k) => {
      const free = (constraint.given?.(earlier) ?? constraint).unconstrain(list[k]);
      earlier[name] = list[k];
      return free;
    });
    return concat(parts);
  }

  function withDerived(values: Values<Name>): Values<Name | Derived> {
    const extras = derived ? withoutNoise(() => derived(checked(values)), warnings) : {};
    return { ...values, ...requireQuantities("derived", extras, values) } as Values<Name | Derived>;
  }

  /** The log density of x, where `dataTerm` stands for the likelihood. */
  function logJoint(x: Tensor, dataTerm?: (values: Values<Name | Derived>) => Tensor): Tensor {
    const { values, logJacobian } = decode(x);
    const logPrior = requireScalar(
      "model",
      "logDensity",
      definition.logDensity(checked(values)),
      "Add up its terms with .sum().",
    ).add(logJacobian);
    return dataTerm ? logPrior.add(dataTerm(checked(values))) : logPrior;
  }

  const generateFrom = (values: Values<Name | Derived>, key: Tensor) =>
    requireQuantities(
      "generated",
      generated ? generated(checked(values), key) : {},
      values,
    ) as Values<Generated>;

  // One run of the functions shows the shapes of what they return.
  const example = derived || generated ? decode(zeros([dimension], { dtype: "float64" })).values : undefined;
  const quantities = example ? { ...example, ...generateFrom(example, random.key(0)) } : parameters;
  const statement: Statement = {
    complete: (values) => checked(withDerived(values)),
    labels: readLabels(labels, quantities),
  };
  const prior: Model<Name, Derived, Generated> = {
    dimension,
    parameters,
    names: scalarNames(parameters),
    derivedNames: scalarNames(
      Object.fromEntries(
        Object.entries<Tensor>(example ?? {}).filter(([name]) => !Object.hasOwn(parameters, name)),
      ),
    ),
    logDensity: (x) => logJoint(x),
    constrain(x) {
      requirePoint("model.constrain", x, dimension, true);
      return overLeading(x.shape.length - 1, (point: Tensor) => decode(point).values, x);
    },
    unconstrain(given) {
      const { values, leading } = readValues(parameters, given);
      return overLeading(leading.length, encode, values);
    },
    warnings,
    statement,
  };
  if (generated) prior.generate = (values, key) => generateFrom(withDerived(values), key);
  if (!stated) return prior;

  const likelihood = readLikelihood(stated, (rows) =>
    isRecord(rows) ? spellChecked(rows, "column of its rows", warnings) : rows,
  );
  const dataSize = countRows("defineModel", "likelihood.data", likelihood.data);
  const model: Model<Name, Derived, Generated> = {
    ...prior,
    prior,
    dataSize,
    logDensity: (x) => logJoint(x, (values) => sumOverRows(likelihood, values)),
    logPrior: prior.logDensity,
    logLikelihood: (x, indices) => sumOverRows(likelihood, checked(decode(x).values), indices),
    statement: { ...statement, likelihood },
  };
  const { batchSize } = likelihood;
  if (batchSize === undefined) return model;

  model.stochasticScore = (x, key) => {
    const indices = random.integers(key, [batchSize], 0, dataSize);
    const estimate = (values: Values<Name | Derived>) =>
      sumOverRows(likelihood, values, indices).mul(dataSize / batchSize);
    return grad((point: Tensor) => logJoint(point, estimate))(x);
  };
  return model;
}

function readDefinition<Name extends string, Derived extends string, Data, Generated extends string>(
  definition: StatedModel<Name, Derived, Data, Generated>,
) {
  const ofParameters = () => satisfying("a function of the named parameters", (f) => typeof f === "function");
  return readOptions("defineModel", definition, {
    parameters: checkedBy(requireParameters<Name>),
    logDensity: ofParameters(),
    derived: ofParameters().optional(),
    likelihood: unchecked().optional(),
    generated: ofParameters().optional(),
    labels: unchecked().optional(),
  });
}

function requireParameters<Name extends string>(operation: string, given: unknown): Record<Name, Constraint> {
  if (typeof given !== "object" || given === null || Array.isArray(given))
    refuse(
      operation,
      `parameters must be an object such as { mu: param.real() }, but got ${describe(given)}.`,
    );
  for (const [name, constraint] of Object.entries(given)) {
    if (typeof Object(constraint).constrain === "function") continue;
    const advice = "Declare it with a call such as param.real([3]) or param.positive().";
    refuse(operation, `the parameter ${name} is ${describe(constraint)}. ${advice}`);
  }
  return given as Record<Name, Constraint>;
}

function requireQuantities(kind: string, extras: unknown, taken: object): Values<string> {
  if (!isRecord(extras))
    refuse(
      "defineModel",
      `${kind} must return named tensors, as in ({ x }) => ({ y: x.exp() }), but returned ${describe(extras)}.`,
    );
  for (const [name, value] of Object.entries(extras)) {
    if (!(value instanceof Tensor))
      refuse("defineModel", `the ${kind} quantity ${name} must be a tensor, but is ${describe(value)}.`);
    if (Object.hasOwn(taken, name))
      refuse(
        "defineModel",
        `the ${kind} quantity ${name} has the name of a parameter${kind === "derived" ? "" : " or a derived quantity"}. Rename one.`,
      );
  }
  return extras as Values<string>;
}

function requirePoint(operation: string, x: unknown, dimension: number, allowsBatch: boolean): void {
  const isVectors = x instanceof Tensor && isFloat(x) && x.shape.at(-1) === dimension;
  if (isVectors && (allowsBatch || x.shape.length === 1)) return;
  const expected = allowsBatch ? `points [..., ${dimension}]` : `one point [${dimension}]`;
  const message = `expected ${expected} of unconstrained floats, but got ${describe(x)}. Use model.unconstrain for named values, and vmap for the densities of several points.`;
  refuse(operation, message, "shape");
}
