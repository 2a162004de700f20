// The instructions that the emitter uses, as numbered in the WebAssembly specification.
// They are separate constants, which a bundler can inline.
export const loop = 0x03;
export const ifTrue = 0x04;
export const otherwise = 0x05;
export const end = 0x0b;
export const br = 0x0c;
export const brIf = 0x0d;
export const call = 0x10;
export const select = 0x1b;
export const get = 0x20;
export const set = 0x21;
export const load = 0x28;
export const store = 0x36;
export const constant = 0x41;
export const less = 0x48;
export const add = 0x6a;
export const sub = 0x6b;
export const mul = 0x6c;
export const demote = 0xb6;
export const promote = 0xbb;
