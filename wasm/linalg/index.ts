// The factorisations, called as ../index.ts describes, with the integers of core/primitives/linalg/routines.ts.
// They are a module of their own, so that a bundle without linear algebra leaves them out.
export { eigh } from "./eigh";
export { qr } from "./householder";
export * from "./svd";
export * from "./triangular";
