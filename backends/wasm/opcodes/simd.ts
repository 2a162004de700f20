// SIMD instructions follow the prefix 0xfd. Pairs are for lanes of 32 and of 64 bits, or signed and unsigned.
export const load = 0;
export const loadSplat = [9, 10];
export const store = 11;
export const shuffle = 13;
export const splat = 17;
export const extractInteger = 27;
export const extractFloat = [31, 33];
export const replaceFloat = [32, 34];
export const and = 78;
export const or = 80;
export const xor = 81;
export const bitwise = { and, or, xor };
export const select = 82;
export const anyTrue = 83;
export const loadLane = [86, 87];
export const storeLane = [90, 91];
export const demote = 94;
export const promote = 95;
export const shifts = { shl: [171, 203], shr: [173, 205] };
export const float32ToInteger = [248, 249];
export const integerToFloat32 = [250, 251];
export const float64ToInteger = [252, 253];
export const integerToFloat64 = [254, 255];
/** Of relaxed SIMD, which not every runtime has. */
export const mulAdd = [261, 263];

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
