/**
 * Sine and cosine of large arguments, for which WGSL promises nothing. The reduction is Payne and Hanek's
 * ("Radian reduction for trigonometric functions"), in integers.
 */
export const SINUSOID = `
// 32 bits of 1 / 2π, the first of which has the weight 2^(-1 - place).
fn bitsOfInverseTurn(place: i32) -> u32 {
  var words = array(0u, 0x28be60dbu, 0x9391054au, 0x7f09d5f4u, 0x7d4d3770u, 0x36d8a566u, 0x4f10e410u, 0x7f9458eau);
  let at = u32(place + 32);
  return (words[at >> 5u] << (at & 31u)) | ((words[(at >> 5u) + 1u] >> 1u) >> (31u - (at & 31u)));
}

fn upperProduct(a: u32, b: u32) -> u32 {
  let middle = (a >> 16u) * (b & 0xffffu) + (((a & 0xffffu) * (b & 0xffffu)) >> 16u);
  let other = (a & 0xffffu) * (b >> 16u) + (middle & 0xffffu);
  return (a >> 16u) * (b >> 16u) + (middle >> 16u) + (other >> 16u);
}

// sin(|x| + quadrants π/2), for |x| ≥ 1.
fn sinusoid(x: f32, quadrants: u32) -> f32 {
  if (!isFinite(x)) { return special(0x7fc00000u); }
  let significand = (magnitude(x) & 0x7fffffu) | 0x800000u;
  let place = i32(magnitude(x) >> 23u) - 150;
  // The fraction of a turn, in 64 bits.
  var high = 0u;
  var low = 0u;
  var carry = 0u;
  for (var word = 2; word >= 0; word--) {
    let bits = bitsOfInverseTurn(place + 32 * word);
    low = high;
    high = significand * bits + carry;
    carry = upperProduct(significand, bits) + u32(high < carry);
  }
  let nearest = (high + 0x20000000u) >> 30u;
  let whole = bitcast<i32>(high - (nearest << 30u));
  let turns = pin(f32(whole) + f32(low >> 16u) * 0x1p-16) + f32(low & 0xffffu) * 0x1p-32;
  let r = turns * (6.283185307179586 * 0x1p-32);
  let z = r * r;
  let sine = r + r * z * (-1.0 / 6 + z * (1.0 / 120 + z * (-1.0 / 5040 + z / 362880)));
  let cosine = 1.0 + z * (-1.0 / 2 + z * (1.0 / 24 + z * (-1.0 / 720 + z * (1.0 / 40320 - z / 3628800))));
  let quadrant = nearest + quadrants;
  return select(sine, cosine, (quadrant & 1u) == 1u) * select(1.0, -1.0, (quadrant & 2u) == 2u);
}

fn hostSin(x: f32) -> f32 { return sinusoid(x, select(0u, 2u, bitcast<i32>(x) < 0)); }

fn hostCos(x: f32) -> f32 { return sinusoid(x, 1u); }
`;
