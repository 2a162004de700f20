/** The instructions that the emitter uses, as numbered in the WebAssembly specification. */
export const Op = {
  loop: 0x03,
  if: 0x04,
  else: 0x05,
  end: 0x0b,
  br: 0x0c,
  brIf: 0x0d,
  call: 0x10,
  select: 0x1b,
  get: 0x20,
  set: 0x21,
  load: 0x28,
  store: 0x36,
  constant: 0x41,
  less: 0x48,
  add: 0x6a,
  sub: 0x6b,
  mul: 0x6c,
  demote: 0xb6,
  promote: 0xbb,
} as const;

export const Type = { i32: 0x7f, f64: 0x7c, v128: 0x7b, none: 0x40 } as const;

/** SIMD instructions follow the prefix 0xfd. Pairs are for lanes of 32 and of 64 bits, or signed and unsigned. */
export const Simd = {
  load: 0,
  loadSplat: [9, 10],
  store: 11,
  shuffle: 13,
  splat: 17,
  extractInteger: 27,
  extractFloat: [31, 33],
  replaceFloat: [32, 34],
  and: 78,
  or: 80,
  xor: 81,
  select: 82,
  anyTrue: 83,
  loadLane: [86, 87],
  storeLane: [90, 91],
  demote: 94,
  promote: 95,
  shl: [171, 203],
  shr: [173, 205],
  float32ToInteger: [248, 249],
  integerToFloat32: [250, 251],
  float64ToInteger: [252, 253],
  integerToFloat64: [254, 255],
  /** Of relaxed SIMD, which not every runtime has. */
  mulAdd: [261, 263],
} as const;

/** For float32, float64, int32 and uint32 lanes. A bool is a uint32 with all bits equal. */
export const arithmetic: Record<string, readonly number[]> = {
  eq: [65, 71, 55, 55],
  ne: [66, 72, 56, 56],
  lt: [67, 73, 57, 58],
  le: [69, 75, 61, 62],
  floor: [104, 117],
  abs: [224, 236, 160],
  neg: [225, 237, 161, 161],
  sqrt: [227, 239],
  add: [228, 240, 174, 174],
  sub: [229, 241, 177, 177],
  mul: [230, 242, 181, 181],
  div: [231, 243],
  min: [232, 244, 182, 183],
  max: [233, 245, 184, 185],
  atMost: [234, 246, 182, 183],
  atLeast: [235, 247, 184, 185],
};
