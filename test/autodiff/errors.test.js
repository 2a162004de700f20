import test from "ava";
import {
  checkpoint,
  cond,
  customJvp,
  customVjp,
  divergence,
  grad,
  hessian,
  jit,
  jvp,
  laplacian,
  limits,
  pairwise,
  scan,
  tensor,
  vjp,
  vmap,
  whileLoop,
  zeros,
} from "steinflow";
import { assertEqual, assertRefused } from "../support/assertions.js";

const x = tensor([1, 2, 3]);
const same = (z) => z;
const total = (z) => z.sum();
const yes = x.sum().gt(0);

const mistakes = [
  [() => grad(x), "argument", /^grad: expected a function, but got float32\[3\]/],
  [() => grad(same)(x), "shape", /^grad: .*scalar, but got float32\[3\].*\.sum\(\)/],
  [() => hessian(same)(x), "shape", /^hessian: .*scalar/],
  [() => grad(() => 1)(x), "shape", /^grad: .*got 1\./],
  [() => grad(() => {})(x), "argument", /^grad: .*returned undefined/],
  [() => grad(total)(x.astype("int32")), "dtype", /^grad: .*int32\[3\].*astype/],
  [() => grad(total)(new Float64Array(2)), "argument", /^grad: .*Float64Array.*tensor\(\)/],
  [() => grad(total, { argnums: 1 })(x), "argument", /^grad: argnums is 1.*1 argument/],
  [() => grad(total, { argnum: 1 }), "argument", /^grad: .*"argnum".*argnums/],
  [() => grad(total, { hasAux: true })(x), "argument", /^grad: .*\[scalar, aux\]/],
  [() => grad((z) => z.sum().item())(x), "tracing", /grad/],
  [() => jvp(same, x, x), "argument", /^jvp: .*jvp\(f, \[x\], \[v\]\)/],
  [() => jvp(same, [x], [zeros([2])]), "shape", /^jvp: .*float32\[2\] for float32\[3\]/],
  [() => vjp(same, x)[1]({ x }), "shape", /^vjp: .*structure/],
  [() => vmap(same)(x, zeros([2])), "shape", /^vmap: .*float32\[3\], float32\[2\]/],
  [() => vmap(same)(x, 2), "shape", /^vmap: .*scalar.*null in inAxes/],
  [() => vmap(same, [0, null])(x), "argument", /^vmap: inAxes/],
  [() => vmap(same, 1)(x), "shape", /^vmap: .*no axis 1/],
  [() => scan(same, 0, x), "argument", /^scan: .*\[carry, y\]/],
  [
    () => scan((c) => [c.add(x), null], 0, x),
    "shape",
    /^scan: .*enters as float32\[\] and leaves as float32\[3\]/,
  ],
  [() => scan((c) => [{ c }, null], 0, x), "shape", /^scan: the next carry must have the structure/],
  [() => scan((c) => [c, null], 0, { length: -1 }), "argument", /^scan: length/],
  [() => scan((c) => [c, null], 0, x, { limit: x }), "argument", /^scan: limit/],
  [() => scan((c) => [c, x], 0, { length: 2 ** 30 }), "limit", /^scan: .*past the limit/],
  [() => cond(x.gt(0), same, same, x), "shape", /^cond: .*bool\[3\].*where/],
  [() => cond(yes, same, total, x), "shape", /^cond: both branches/],
  [() => whileLoop(() => true, same, x), "dtype", /^whileLoop: the condition .*got true/],
  [() => whileLoop(() => yes, total, x), "shape", /^whileLoop: the carry/],
  [() => pairwise(same, [x, zeros([2])], x), "shape", /^pairwise: xs/],
  [() => pairwise(same, x, x, { reduce: "mean" }), "argument", /^pairwise: reduce .*"mean"/],
  [() => divergence(total)(x), "shape", /^divergence: .*laplacian/],
  [() => laplacian(total, { probes: 4 }), "argument", /^laplacian: .*key/],
  [() => grad(customJvp(total, ([z]) => z))(x), "argument", /^customJvp: .*\[value, tangent\]/],
  [() => grad(customJvp(total, ([z], [dz]) => [z, dz.exp().sum()]))(x), "tracing", /exp .*not linear/],
  [
    () =>
      grad(
        customVjp(
          total,
          (z) => [z.sum(), null],
          (_, w) => w,
        ),
      )(x),
    "argument",
    /^customVjp: backward must return an array/,
  ],
  [
    () =>
      grad(
        customVjp(
          total,
          (z) => [z.sum(), null],
          (_, w) => [w],
        ),
      )(x),
    "shape",
    /^customVjp: .*float32\[\] for float32\[3\]/,
  ],
];

test("a mistake is refused at once, with the operation, what arrived and what to try", (t) => {
  for (const [action, code, message] of mistakes) assertRefused(t, action, code, message);
});

test("an async function is refused, even one that reads a value", (t) => {
  const reading = async (z) => z.mul(await z.sum().item());
  const inScan = (f) => (z) => scan(f, 0, z);
  const inPairwise = (f) => (z) => pairwise(f, z, z);
  for (const transform of [grad, vmap, jit, inScan, inPairwise, (f) => grad(checkpoint(f))]) {
    assertRefused(t, () => transform(reading)(x), "tracing", /Promise.*synchronous/);
  }
});

test("nesting up to the limit works; past it it is refused, and the next operation works", async (t) => {
  const inScan = (f) => (z) => scan((carry) => [f(carry), null], z, { length: 1 })[0];
  const inJvp = (f) => (z) => jvp(f, [z], [z])[0];
  for (const transform of [jit, grad, inJvp, inScan, checkpoint, (f) => (z) => vmap(f, [0, null])(x, z)]) {
    const endless = (z) => transform(endless)(z);
    assertRefused(t, () => grad(endless)(1), "limit", /nested past the limit/);
  }
  let f = (z) => z.square();
  for (let depth = 1; depth < limits.nesting; depth++) f = inJvp(f);
  await assertEqual(t, grad(f)(3), 6);
});
