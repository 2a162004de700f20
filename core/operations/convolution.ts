import { describe, requireCount, SteinflowError } from "../errors.ts";
import { constant } from "../primitives/constants.ts";
import { reshape, slice } from "../primitives/views.ts";
import { range } from "../shape.ts";
import type { Tensor } from "../tensor.ts";
import { concat, stack } from "./arrange.ts";
import { atLeast, requireTensor } from "./promotion.ts";

/** One number for both directions, or [vertical, horizontal]. */
type Extent = number | readonly [number, number];

/** How a window moves over an image. */
export interface WindowOptions {
  /** The distance between windows: by default 1 for a convolution, and the window's size for pooling. */
  stride?: Extent;
  /** None ("valid", the default), enough for ⌈length / stride⌉ windows ("same"), or this much on each side. */
  padding?: "valid" | "same" | Extent;
}

function requireExtent(operation: string, name: string, extent: unknown, minimum = 1): number[] {
  const pair = Array.isArray(extent) && extent.length === 2 ? extent : [extent, extent];
  return pair.map((value) => requireCount(operation, name, value, minimum));
}

/** For each position in the window, row by row, the pixel that every window has there. */
function taps(
  operation: string,
  images: Tensor,
  window: readonly number[],
  { stride = 1, padding = "valid", dilation = 1 }: WindowOptions & { dilation?: Extent },
  fill: number,
): Tensor[] {
  const top = images.shape.length - 3;
  if (top < 0) {
    const message = `images must be [..., height, width, channels], but got ${describe(images)}. Add a channel axis with expandDims(-1).`;
    throw new SteinflowError("shape", operation, message);
  }
  const strides = requireExtent(operation, "stride", stride);
  const dilations = requireExtent(operation, "dilation", dilation);
  const margins = requireExtent(
    operation,
    "padding",
    padding === "valid" || padding === "same" ? 0 : padding,
    0,
  );
  const widths = images.shape.map((): [number, number] => [0, 0]);
  const counts = [0, 1].map((k) => {
    const length = images.shape[top + k];
    const reach = (window[k] - 1) * dilations[k] + 1;
    const forSame = Math.max((Math.ceil(length / strides[k]) - 1) * strides[k] + reach - length, 0);
    const added = padding === "same" ? forSame : 2 * margins[k];
    widths[top + k] = [Math.floor(added / 2), Math.ceil(added / 2)];
    if (reach <= length + added) return Math.floor((length + added - reach) / strides[k]) + 1;
    const message = `a window of ${window.join(" × ")} does not fit in ${describe(images)}. Use a smaller one, or padding.`;
    throw new SteinflowError("shape", operation, message);
  });
  const padded = images.pad(widths, fill);
  const shifts = (x: Tensor, k: number): Tensor[] =>
    range(window[k]).map((offset) => slice(x, top + k, offset * dilations[k], counts[k], strides[k]));
  return shifts(padded, 0).flatMap((rows) => shifts(rows, 1));
}

/**
 * Slides `filters` [height, width, in, out] over `images` [..., height, width, in] without flipping them, as
 * neural networks do. The result is [..., rows, columns, out].
 */
export function conv2d(
  images: Tensor,
  filters: Tensor,
  options: WindowOptions & { dilation?: Extent } = {},
): Tensor {
  const [height, width, channels, outputs] = requireTensor("conv2d", filters).shape;
  if (
    filters.shape.length !== 4 ||
    channels !== requireTensor("conv2d", images).shape.at(-1) ||
    height * width === 0
  ) {
    const message = `expected images [..., height, width, in] and filters [height, width, in, out], but got ${describe(images)} and ${describe(filters)}. Put the channels last.`;
    throw new SteinflowError("shape", "conv2d", message);
  }
  const patches = concat(taps("conv2d", images, [height, width], options, 0), -1);
  return patches.matmul(reshape(filters, [height * width * channels, outputs]));
}

function poolingWindows(
  operation: string,
  images: Tensor,
  size: Extent,
  options: WindowOptions,
  fill: number,
): Tensor {
  const pixels = atLeast("float32", requireTensor(operation, images));
  const settings = { stride: options.stride ?? size, padding: options.padding };
  return stack(taps(operation, pixels, requireExtent(operation, "size", size), settings, fill));
}

/** The largest value in each window of images [..., height, width, channels]. */
export function maxPool2d(images: Tensor, size: Extent, options: WindowOptions = {}): Tensor {
  return poolingWindows("maxPool2d", images, size, options, -Infinity).max(0);
}

/** The mean of each window of images [..., height, width, channels]. Padding does not count. */
export function averagePool2d(images: Tensor, size: Extent, options: WindowOptions = {}): Tensor {
  const totals = poolingWindows("averagePool2d", images, size, options, 0).sum(0);
  const pixels = constant({ shape: [...images.shape.slice(-3, -1), 1], dtype: totals.dtype }, 1);
  return totals.div(poolingWindows("averagePool2d", pixels, size, options, 0).sum(0));
}
