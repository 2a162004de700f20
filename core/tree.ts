import { tensor } from "./creation.ts";
import type { DType } from "./dtype.ts";
import { describe, SteinflowError } from "./errors.ts";
import { limits } from "./shape.ts";
import { Tensor } from "./tensor.ts";

/** A tree as a transformed function sees it: its numbers have become tensors. */
export type Tensors<T> = T extends number | Tensor
  ? Tensor
  : T extends (...args: never[]) => unknown
    ? T
    : T extends object
      ? { [K in keyof T]: Tensors<T[K]> }
      : T;

/** A tree taken apart. Anything but tensors, numbers, arrays and plain objects is part of the structure. */
export interface Flattened<T> {
  /** In a fixed order: arrays by index, objects by sorted key. */
  leaves: Tensor[];
  /** A text that is equal for trees of the same structure. */
  structure: string;
  /** A tree of this structure with other leaves. */
  rebuild(leaves: readonly Tensor[]): Tensors<T>;
}

type Builder = (leaves: readonly Tensor[]) => unknown;

const identities = new WeakMap<object, number>();
let identityCount = 0;

function identify(value: unknown): string {
  if (value === null || (typeof value !== "object" && typeof value !== "function")) return describe(value);
  if (!identities.has(value)) identities.set(value, identityCount++);
  return `${value.constructor?.name}#${identities.get(value)}`;
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

/** Takes a tree apart. A number becomes a scalar: float64 if any tensor of the tree is, else float32. */
export function flatten<T>(root: T): Flattened<T> {
  const found: (Tensor | number)[] = [];
  let structure = "";
  const visit = (node: unknown, depth: number): Builder => {
    if (node instanceof Tensor || typeof node === "number") {
      const index = found.push(node) - 1;
      structure += "*";
      return (leaves) => leaves[index];
    }
    if (depth >= limits.nesting) {
      const message = `a tree is nested past the limit of ${limits.nesting} levels. Does it contain itself?`;
      throw new SteinflowError("limit", "tree", message);
    }
    if (Array.isArray(node)) {
      structure += "[";
      const items = node.map((item, k) => {
        if (k > 0) structure += ", ";
        return visit(item, depth + 1);
      });
      structure += "]";
      return (leaves) => items.map((item) => item(leaves));
    }
    if (isPlainObject(node)) {
      const keys = Object.keys(node);
      const fields = new Map<string, Builder>();
      structure += "{";
      for (const key of keys.toSorted()) {
        structure += `${fields.size > 0 ? ", " : ""}${JSON.stringify(key)}: `;
        fields.set(key, visit(node[key], depth + 1));
      }
      structure += "}";
      return (leaves) => Object.fromEntries(keys.map((key) => [key, fields.get(key)?.(leaves)]));
    }
    structure += identify(node);
    return () => node;
  };
  const rebuild = visit(root, 0) as Flattened<T>["rebuild"];
  const isDouble = found.some((leaf) => leaf instanceof Tensor && leaf.dtype === "float64");
  const dtype: DType = isDouble ? "float64" : "float32";
  return {
    leaves: found.map((leaf) => (leaf instanceof Tensor ? leaf : tensor(leaf, { dtype }))),
    structure,
    rebuild,
  };
}

/** The tensors of a tree, in the order of `flatten`. */
export const leaves = (root: unknown): Tensor[] => flatten(root).leaves;

/** The leaves of `root`, which must have the structure of `like`. */
export function leavesLike(
  operation: string,
  what: string,
  root: unknown,
  like: Flattened<unknown>,
): Tensor[] {
  const flat = flatten(root);
  if (flat.structure === like.structure) return flat.leaves;
  const message = `${what} must have the structure ${like.structure}, but got ${flat.structure}. Give both the same arrays and keys (* is a tensor).`;
  throw new SteinflowError("shape", operation, message);
}

/** Applies `f` to the matching leaves of one or more trees of the same structure. */
export function map<T>(f: (...leaves: Tensor[]) => Tensor, root: T, ...others: unknown[]): Tensors<T> {
  const flat = flatten(root);
  const rest = others.map((other) => leavesLike("tree.map", "every tree", other, flat));
  return flat.rebuild(flat.leaves.map((leaf, k) => f(leaf, ...rest.map((list) => list[k]))));
}
