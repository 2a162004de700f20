import { arrayTypes } from "../core/dtype.ts";
import { describe, SteinflowError, Tensor, tensor } from "../core/index.ts";
import { maxBinaryBytes, type Path, readSource, type SizeLimit, writeAtomically } from "./files.ts";
import { fileError, quote, type Source } from "./source.ts";
import { startsWith } from "./text.ts";

// The format is NumPy's `numpy.lib.format`: a signature, a version, a Python dictionary, then the values.

export const npySignature = [0x93, 0x4e, 0x55, 0x4d, 0x50, 0x59];

type Reader = (view: DataView, at: number, isLittleEndian: boolean) => number;

function halfToNumber(bits: number): number {
  const [sign, exponent, fraction] = [bits >> 15 ? -1 : 1, (bits >> 10) & 31, bits & 1023];
  if (exponent === 31) return fraction === 0 ? sign * Infinity : Number.NaN;
  return sign * (exponent === 0 ? fraction * 2 ** -24 : (1024 + fraction) * 2 ** (exponent - 25));
}

/** By NumPy's type code: the narrowest dtype that holds it, and how to read one value. */
const elementTypes: Record<string, [keyof typeof arrayTypes, Reader]> = {
  b1: ["bool", (view, at) => Number(view.getUint8(at) !== 0)],
  i1: ["int32", (view, at) => view.getInt8(at)],
  i2: ["int32", (view, at, little) => view.getInt16(at, little)],
  i4: ["int32", (view, at, little) => view.getInt32(at, little)],
  i8: ["float64", (view, at, little) => Number(view.getBigInt64(at, little))],
  u1: ["int32", (view, at) => view.getUint8(at)],
  u2: ["int32", (view, at, little) => view.getUint16(at, little)],
  u4: ["uint32", (view, at, little) => view.getUint32(at, little)],
  u8: ["float64", (view, at, little) => Number(view.getBigUint64(at, little))],
  f2: ["float32", (view, at, little) => halfToNumber(view.getUint16(at, little))],
  f4: ["float32", (view, at, little) => view.getFloat32(at, little)],
  f8: ["float64", (view, at, little) => view.getFloat64(at, little)],
};

export const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

function parseHeader(source: Source) {
  const { bytes } = source;
  const damaged = (problem: string) => fileError(source, `${problem}. Save it again with numpy.save.`);
  if (!startsWith(bytes, npySignature)) throw damaged("this is not a .npy file");
  if (bytes.length < 12) throw damaged("the file is cut short");
  const version = bytes[6];
  if (version < 1 || version > 3) throw damaged(`format version ${version} is unknown`);
  const from = version === 1 ? 10 : 12;
  const start = from + (version === 1 ? viewOf(bytes).getUint16(8, true) : viewOf(bytes).getUint32(8, true));
  if (start > bytes.length) throw damaged("the file is cut short inside its header");
  const header = new TextDecoder().decode(bytes.subarray(from, Math.min(start, 10_000)));
  const descr = /['"]descr['"]\s*:\s*(?:['"]([^'"]*)['"]|\[)/.exec(header);
  const order = /['"]fortran_order['"]\s*:\s*(True|False)/.exec(header);
  const lengths = /['"]shape['"]\s*:\s*\(\s*((?:\d+L?\s*,\s*)*(?:\d+L?\s*)?)\)/.exec(header);
  if (!descr || !order || !lengths || bytes[start - 1] !== 0x0a) throw damaged("the header is damaged");
  const [, byteOrder, code] = /^([<>|=]?)([a-z]\d)$/.exec(descr[1] ?? "") ?? [];
  if (!elementTypes[code]) {
    const what = descr[1] === undefined ? "records" : `values of dtype ${quote(descr[1])}`;
    throw fileError(source, `it holds ${what}, not real numbers. Convert it with array.astype(float).`);
  }
  const shape = (lengths[1].match(/\d+/g) ?? []).map(Number);
  if (shape.length > 32 || shape.some((length) => length >= 2 ** 31)) throw damaged("the shape is too large");
  return { start, code, shape, isLittleEndian: byteOrder !== ">", isFortran: order[1] === "True" };
}

/** Where element `k` of a row-major array lies when the first index runs fastest instead. */
export function columnMajorPosition(k: number, shape: readonly number[]): number {
  let [rest, position] = [k, 0];
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    position = position * shape[axis] + (rest % shape[axis]);
    rest = Math.floor(rest / shape[axis]);
  }
  return position;
}

export function decodeNpy(source: Source): Tensor {
  const { start, code, shape, isLittleEndian, isFortran } = parseHeader(source);
  const [dtype, read] = elementTypes[code];
  const width = Number(code[1]);
  const size = shape.reduce((product, length) => product * length, 1);
  const found = source.bytes.length - start;
  if (found !== size * width) {
    const problem = found < size * width ? "is cut short" : "is damaged, or holds several arrays";
    const message = `the file ${problem}: shape [${shape.join(", ")}] needs ${size * width} bytes of values, but there are ${found}. Save or copy it again.`;
    throw fileError(source, message);
  }
  const view = viewOf(source.bytes);
  const values = new arrayTypes[dtype](size);
  const isLongInteger = code === "i8" || code === "u8";
  for (let k = 0; k < size; k++) {
    values[k] = read(view, start + width * (isFortran ? columnMajorPosition(k, shape) : k), isLittleEndian);
    if (isLongInteger && !Number.isSafeInteger(values[k])) {
      const message = `element ${k} is an integer that float64 may round. To accept that, save array.astype(float).`;
      throw fileError(source, message);
    }
  }
  return tensor(values, { shape, dtype });
}

const descriptions = { float32: "<f4", float64: "<f8", int32: "<i4", uint32: "<u4", bool: "|b1" };

export async function encodeNpy(operation: string, array: Tensor): Promise<Uint8Array> {
  if (!(array instanceof Tensor)) {
    const message = `expected a tensor, but got ${describe(array)}. Wrap plain arrays in tensor(...).`;
    throw new SteinflowError("argument", operation, message);
  }
  const { dtype, shape } = array;
  const tuple = `(${shape.join(", ")}${shape.length === 1 ? "," : ""})`;
  const dictionary = `{'descr': '${descriptions[dtype]}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const start = 64 * Math.ceil((dictionary.length + 11) / 64);
  const data = await array.data();
  // WebAssembly is little-endian, and so is every machine that this library runs on.
  const values = dtype === "bool" ? Uint8Array.from(data) : data;
  const bytes = new Uint8Array(start + values.byteLength);
  bytes.set([...npySignature, 1, 0]);
  viewOf(bytes).setUint16(8, start - 10, true);
  bytes.set(new TextEncoder().encode(`${dictionary.padEnd(start - 11)}\n`), 10);
  bytes.set(new Uint8Array(values.buffer, values.byteOffset, values.byteLength), start);
  return bytes;
}

/** Reads a NumPy array. 64-bit integers become float64, and narrower types float32 or int32. */
export async function readNpy(path: Path, options: SizeLimit = {}): Promise<Tensor> {
  return decodeNpy(await readSource("readNpy", path, options.maxBytes ?? maxBinaryBytes));
}

/** Writes a tensor for `numpy.load`, atomically. */
export async function writeNpy(path: Path, array: Tensor): Promise<void> {
  await writeAtomically("writeNpy", path, await encodeNpy("writeNpy", array));
}
