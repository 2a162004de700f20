import test from "ava";
import { arange, averagePool2d, conv2d, maxPool2d, tensor } from "steinflow";
import { assertClose, assertEqual } from "../support/assertions.js";
import { draw, uniformStream } from "../support/draws.js";

/** The definition, for one image: pixels outside it are 0. */
function convolveByLoops(image, filters, [rows, columns], { stride, dilation, before }) {
  const at = (position, offset, k) => position * stride[k] + offset * dilation[k] - before[k];
  const output = (row, column, channel) => {
    let total = 0;
    for (const [i, line] of filters.entries()) {
      for (const [j, weights] of line.entries()) {
        const pixel = image[at(row, i, 0)]?.[at(column, j, 1)] ?? [];
        for (const [k, value] of pixel.entries()) total += value * weights[k][channel];
      }
    }
    return total;
  };
  const over = (length, f) => Array.from({ length }, (_, k) => f(k));
  return over(rows, (row) =>
    over(columns, (column) => filters[0][0][0].map((_, k) => output(row, column, k))),
  );
}

test("conv2d equals its definition", async (t) => {
  const next = uniformStream(1);
  const [images, filters] = [draw(next, { shape: [2, 7, 6, 3] }), draw(next, { shape: [3, 2, 3, 4] })];
  const settings = [
    [{}, [5, 5], { stride: [1, 1], dilation: [1, 1], before: [0, 0] }],
    [{ padding: "same" }, [7, 6], { stride: [1, 1], dilation: [1, 1], before: [1, 0] }],
    [{ padding: "same", stride: 2 }, [4, 3], { stride: [2, 2], dilation: [1, 1], before: [1, 0] }],
    [
      { padding: [2, 1], stride: [3, 1], dilation: 2 },
      [3, 6],
      { stride: [3, 1], dilation: [2, 2], before: [2, 1] },
    ],
  ];
  const weights = await filters.array();
  for (const [options, size, geometry] of settings) {
    const result = conv2d(images, filters, options);
    t.deepEqual(result.shape, [2, ...size, 4]);
    const expected = (await images.array()).map((image) => convolveByLoops(image, weights, size, geometry));
    await assertClose(t, result, expected, { absolute: 1e-12 });
  }
});

test("pooling ignores its padding", async (t) => {
  const image = arange(9).sub(9).reshape([3, 3, 1]);
  await assertEqual(t, maxPool2d(image, 2), [[[-5]]]);
  await assertEqual(t, maxPool2d(image, 2, { padding: "same" }).squeeze(), [
    [-5, -4],
    [-2, -1],
  ]);
  await assertEqual(t, averagePool2d(image, 2, { padding: "same" }).squeeze(), [
    [-7, -5.5],
    [-2.5, -1],
  ]);
  await assertEqual(t, averagePool2d(tensor([[[1], [3], [7]]]), [1, 2], { stride: 1 }), [[[2], [5]]]);
});
