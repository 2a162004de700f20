/**
 * `Math.pow`, for the cases that the compiler leaves to the host. WGSL's own is exp2(y log2 x), which has no
 * negative bases and loses |y log x| units in the last place. Here y log2 x is carried in two floats. Leading
 * parts have 12 bits, so that their products are exact however the device rounds.
 */
export const POWER = `
fn timesPowerOfTwo(x: f32, k: i32) -> f32 {
  let whole = clamp(k, -252, 254);
  let half = whole >> 1u;
  return pin(x * bitcast<f32>((half + 127) << 23u)) * bitcast<f32>((whole - half + 127) << 23u);
}

// log2(m 2^e) as a leading part and a rest, for m near 1, from log m = 2 atanh((m - 1) / (m + 1)).
fn wideLog2(m: f32, e: f32) -> vec2f {
  let top = pin(m - 1.0);
  let bottom = m + 1.0;
  let bottomHead = leading(bottom);
  let sHead = leading(top / bottom);
  let sRest = (pin(top - sHead * bottomHead) - sHead * pin(m - pin(bottomHead - 1.0))) / bottom;
  let s = sHead + sRest;
  let z = s * s;
  let series = 1.0 / 3 + z * (1.0 / 5 + z * (1.0 / 7 + z * (1.0 / 9 + z * (1.0 / 11 + z / 13))));
  let rest = pin(sRest + s * z * series);
  let head = leading(sHead + rest);
  // 2 / log 2 = 2.884765625 + 0.000624456778
  let small = pin(0.000624456778 * head + 2.885390082 * (rest - pin(head - sHead)));
  let large = 2.884765625 * head;
  let total = leading(e + large + small);
  return vec2f(total, pin(pin(e - total) + large) + small);
}

fn powerOfPositive(x: f32, y: f32) -> f32 {
  let isSubnormal = magnitude(x) < 0x800000u;
  let bits = bitcast<u32>(select(x, f32(magnitude(x)), isSubnormal));
  let exponent = i32(bits >> 23u) - select(127, 276, isSubnormal);
  let significand = (bits & 0x7fffffu) | 0x800000u;
  if (y == floor(y) && y > 0.0 && y < 16.0) {
    // A power that a float can hold comes out exactly.
    let zeros = countTrailingZeros(significand);
    var product = 1.0;
    for (var k = 0; k < i32(y) && product < 0x1p24; k++) { product *= f32(significand >> zeros); }
    if (product < 0x1p24) { return timesPowerOfTwo(product, (exponent - 23 + i32(zeros)) * i32(y)); }
  }
  let halve = significand > 0xb504f3u;
  let logarithm = wideLog2(f32(significand) * select(0x1p-23f, 0x1p-24f, halve), f32(exponent + i32(halve)));
  let bounded = clamp(y, -0x1p40, 0x1p40);
  let large = leading(bounded) * logarithm.x;
  if (abs(large) > 200.0) { return choose(large > 0.0, special(0x7f800000u), 0.0); }
  let small = pin(pin(bounded - leading(bounded)) * logarithm.x + bounded * logarithm.y);
  let k = round(large + small);
  let r = (pin(large - k) + small) * 0.6931471806;
  let series = 1.0 / 2 + r * (1.0 / 6 + r * (1.0 / 24 + r * (1.0 / 120 + r * (1.0 / 720 + r / 5040))));
  return timesPowerOfTwo(1.0 + pin(r + r * r * series), i32(k));
}

fn hostPow(x: f32, y: f32) -> f32 {
  if (magnitude(y) == 0u) { return 1.0; }
  let isWhole = !isFinite(y) || y == floor(y);
  let isOrdinary = isFinite(x) && magnitude(x) != 0u;
  let isNegative = bitcast<i32>(x) < 0;
  let isOneToInfinity = !isFinite(y) && magnitude(x) == 0x3f800000u;
  if (isNan(x) || isNan(y) || isOneToInfinity || (isNegative && isOrdinary && !isWhole)) {
    return special(0x7fc00000u);
  }
  var size = select(0u, 0x7f800000u, (magnitude(x) > 0x3f800000u) == (ordinal(y) > 0));
  if (isOrdinary && isFinite(y)) { size = bitcast<u32>(powerOfPositive(bitcast<f32>(magnitude(x)), y)); }
  let isOdd = isWhole && magnitude(y) < 0x4b800000u && (i32(y) & 1) == 1;
  return special(size | select(0u, 0x80000000u, isNegative && isOdd));
}
`;
