import { bytesPerElement, type DType } from "../../core/dtype.ts";
import type { Assembler } from "./assembler.ts";
import * as Op from "./opcodes/scalar.ts";
import * as Simd from "./opcodes/simd.ts";
import { partOf, type Vector, wideness } from "./vectors.ts";

/** Where the lanes of a vector are: lane k at `pointer + address + k · stride`, plus its own `scatter`. */
export interface Access {
  readonly dtype: DType;
  /** An int32 local. */
  readonly pointer: number;
  readonly address: number;
  /** In elements. */
  readonly stride: number;
  readonly lanes: number;
  /** A v128 local of element offsets. */
  readonly scatter?: number;
}

/** Leaves a lane's base on the stack, and returns the constant offset for the instruction that follows. */
function pushAddress(
  code: Assembler,
  { dtype, pointer, address, stride, scatter }: Access,
  lane: number,
): number {
  const bytes = bytesPerElement(dtype);
  code.get(pointer);
  if (scatter !== undefined) {
    code.get(scatter).simd(Simd.extractInteger, lane).integer(bytes).op(Op.mul).op(Op.add);
  }
  const offset = address + lane * stride * bytes;
  if (offset >= 0 && scatter === undefined) return offset;
  // An instruction's own offset cannot be negative, and does not wrap around.
  code.integer(offset).op(Op.add);
  return 0;
}

const isContiguous = ({ stride, lanes, scatter }: Access): boolean =>
  stride === 1 && lanes === 4 && scatter === undefined;

export function load(code: Assembler, access: Access): Vector {
  const wide = wideness(access.dtype);
  const lanes = access.stride === 0 && access.scatter === undefined ? 1 : access.lanes;
  const perPart = wide ? 2 : 4;
  const parts: number[] = [];
  for (let first = 0; first < lanes; first += perPart) {
    const offset = pushAddress(code, access, first);
    if (isContiguous(access)) {
      parts.push(code.simd(Simd.load, 0, offset).keep());
      continue;
    }
    const part = code.simd(Simd.loadSplat[wide], 0, offset).keep();
    for (let lane = first + 1; lane < Math.min(first + perPart, lanes); lane++) {
      const laneOffset = pushAddress(code, access, lane);
      code
        .get(part)
        .simd(Simd.loadLane[wide], 0, laneOffset, lane - first)
        .set(part);
    }
    parts.push(part);
  }
  return parts;
}

export function store(code: Assembler, access: Access, vector: Vector): void {
  const wide = wideness(access.dtype);
  const perPart = wide ? 2 : 4;
  for (let lane = 0; lane < access.lanes; lane += isContiguous(access) ? perPart : 1) {
    const offset = pushAddress(code, access, lane);
    code.get(partOf(vector, Math.floor(lane / perPart)));
    if (isContiguous(access)) code.simd(Simd.store, 0, offset);
    else code.simd(Simd.storeLane[wide], 0, offset, lane % perPart);
  }
}
