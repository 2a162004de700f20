import { tensor } from "steinflow";

/** Uniform numbers from a seed, independent of the library's generator (Lehmer's MINSTD). */
export function uniformStream(seed) {
  let state = (Math.abs(seed) % 2147483646) + 1;
  const next = () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
  for (let k = 0; k < 3; k++) next();
  return next;
}

/** A tensor of uniform numbers from `next`; for an integer dtype, rounded down. */
export function draw(next, { shape, low = -2, high = 2, dtype }, floatType = "float64") {
  const values = Float64Array.from(
    { length: shape.reduce((a, b) => a * b, 1) },
    () => low + (high - low) * next(),
  );
  return tensor(dtype && !dtype.startsWith("float") ? values.map(Math.floor) : values, {
    shape,
    dtype: dtype ?? floatType,
  });
}
