import { arrayTypes, type DType, roundTo } from "../../../core/dtype.ts";
import type { Buffer } from "../../compiler/expression.ts";
import type { Memory } from "../phase.ts";

/** A bool is 0 or 1, as it is in memory. */
export const typeOf = (dtype: DType): string =>
  dtype === "float32" ? "f32" : dtype === "int32" ? "i32" : "u32";

export const fromBits = (dtype: DType, bits: string): string =>
  typeOf(dtype) === "u32" ? bits : `bitcast<${typeOf(dtype)}>(${bits})`;

export const toBits = (dtype: DType, value: string): string =>
  typeOf(dtype) === "u32" ? value : `bitcast<u32>(${value})`;

export const read = (memory: Memory, buffer: Buffer, index: string): string =>
  fromBits(buffer.dtype, memory.word(buffer, index));

export const write = (memory: Memory, buffer: Buffer, index: string, value: string): string =>
  `${memory.word(buffer, index)} = ${toBits(buffer.dtype, value)};`;

export function bitsOf(dtype: DType, value: number): string {
  const [word] = new Uint32Array(arrayTypes[dtype].of(roundTo(dtype, value)).buffer);
  return `0x${word.toString(16)}u`;
}

/** A constant. Shaders with a constant NaN or ∞ are refused, so those are put together at run time. */
export function literal(dtype: DType, value: number): string {
  if (dtype !== "float32") return `${typeOf(dtype)}(${roundTo(dtype, value)})`;
  const isOrdinary = Object.is(value, 0) || (Number.isFinite(value) && Math.abs(value) >= 2 ** -126);
  return isOrdinary ? fromBits(dtype, bitsOf(dtype, value)) : `special(${bitsOf(dtype, value)})`;
}

/** The position on each axis of a flat index that is in range. */
export function unravel(flat: string, extents: readonly number[]): string[] {
  let stride = extents.reduce((a, b) => a * b, 1);
  return extents.map((extent, axis) => {
    stride /= extent;
    const quotient = stride === 1 ? flat : `${flat} / ${stride}`;
    return axis === 0 ? quotient : `${quotient} % ${extent}`;
  });
}
