/**
 * WGSL's quotients may be 2.5 units in the last place off, and are promised only for divisors from 2⁻¹²⁶ to 2¹²⁶.
 * Its root is promised only as 1 / inverseSqrt, which leaves out 0 and ∞. So 6 / 3 need not be 2, until one step of
 * Newton's method has corrected it. The remainder is Dekker's, since `fma` may round twice; it would underflow
 * below 2⁻¹⁰⁰ (0x0d800000).
 */
export const DIVISION = `
fn roughQuotient(a: f32, b: f32) -> f32 { return a / b; }

fn roughRoot(x: f32) -> f32 { return sqrt(x); }

fn leading(x: f32) -> f32 { return bitcast<f32>(bitcast<u32>(x) & 0xfffff000u); }

fn remainder(a: f32, p: f32, q: f32) -> f32 {
  let heads = vec2f(leading(p), leading(q));
  let rests = vec2f(pin(p - heads.x), pin(q - heads.y));
  return pin(pin(pin(a - heads.x * heads.y) - heads.x * rests.y) - rests.x * heads.y) - rests.x * rests.y;
}

fn divide(a: f32, b: f32) -> f32 {
  let factor = select(1.0, 0.25, magnitude(b) > 0x7e800000u);
  let top = pin(a * factor);
  let bottom = pin(b * factor);
  let rough = pin(roughQuotient(top, bottom));
  let better = rough + roughQuotient(remainder(top, rough, bottom), bottom);
  let isBetter = isFinite(better) & (min(min(magnitude(top), magnitude(bottom)), magnitude(rough)) > 0x0d800000u);
  let byZero = a * special(0x7f800000u | (bitcast<u32>(b) & 0x80000000u));
  return choose(magnitude(b) == 0u, byZero, choose(isBetter, better, rough));
}

// A tiny negative quotient may flush to 0.
fn floorOfQuotient(quotient: f32, a: f32, b: f32) -> f32 {
  let isJustBelowZero = (magnitude(quotient) < 0x800000u) & isFinite(b) & ((a * 0x1p22) / (b * 0.25) < 0.0);
  return choose(isJustBelowZero, -1.0, floor(quotient));
}

fn squareRoot(x: f32) -> f32 {
  let bits = bitcast<u32>(x);
  let rough = pin(roughRoot(x));
  let better = rough + roughQuotient(0.5 * remainder(x, rough, rough), rough);
  let root = choose(isFinite(better) & (bits > 0x0d800000u), better, rough);
  let isItsOwnRoot = (magnitude(x) == 0u) | (bits == 0x7f800000u);
  return choose(isItsOwnRoot, x, choose(bits > 0x7f800000u, special(0x7fc00000u), root));
}
`;
