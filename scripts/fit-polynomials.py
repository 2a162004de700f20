"""Writes backends/compiler/math/coefficients.ts. Needs mpmath and NumPy; run `npm run format` afterwards."""

from pathlib import Path

import mpmath as mp
import numpy as np

mp.mp.dps = 60
HALF = mp.mpf(1) / 2
REDUCED = mp.log(2) / 2 * 1.001


def chebyshev_fit(f, low, high, tolerance, nodes=48):
    """The shortest truncated Chebyshev series within `tolerance` of f, as coefficients of 1, x, x², …"""
    middle, radius = (mp.mpf(high) + low) / 2, (mp.mpf(high) - low) / 2
    angles = [mp.pi * (k + HALF) / nodes for k in range(nodes)]
    values = [f(middle + radius * mp.cos(angle)) for angle in angles]
    series = [2 * mp.fdot(values, [mp.cos(j * angle) for angle in angles]) / nodes for j in range(nodes)]
    series[0] /= 2
    length = next(n for n in range(1, nodes) if sum(map(abs, series[n:])) < tolerance)
    powers = np.polynomial.chebyshev.cheb2poly(np.array(series[:length], dtype=object))
    return [
        sum(powers[j] * mp.binomial(j, k) * (-middle) ** (j - k) / radius**j for j in range(k, length))
        for k in range(length)
    ]


def shortened(coefficients, radius, slack):
    """Each with the fewest digits that move the polynomial by under `slack` in all, for |x| ≤ radius. Bundles carry them."""
    def shorten(value, room):
        candidates = (mp.mpf(mp.nstr(value, digits)) for digits in range(1, 40))
        return next(short for short in candidates if abs(short - value) <= room)

    return [shorten(c, slack / len(coefficients) / mp.mpf(radius) ** k) for k, c in enumerate(coefficients)]


def minimax_exp(degree):
    """Least maximum relative error with the constant term held at 1, by Lawson's reweighting."""
    r = float(REDUCED) * np.cos(np.linspace(0, np.pi, 400))
    basis = r[:, None] ** np.arange(1, degree + 1) / np.exp(r)[:, None]
    wanted, weights = -np.expm1(-r), np.ones_like(r)
    for _ in range(500):
        root = np.sqrt(weights)
        fit = np.linalg.lstsq(basis * root[:, None], wanted * root, rcond=None)[0]
        weights *= np.abs(basis @ fit - wanted)
        weights /= weights.sum()
    return [1, *fit]


def leading_parts(value, bits, count):
    """Splits a constant into a sum whose terms, but for the last, have `bits` bits."""
    parts = []
    for _ in range(count - 1):
        with mp.workprec(bits):
            parts.append(+value)
        value -= parts[-1]
    return [*parts, value]


def of_root(f):
    return lambda z: f(mp.sqrt(z))


def erfcx_rest(centred):
    u = centred + HALF
    x = 3 * u / (1 - u)
    return ((x + HALF) * mp.erfc(x) * mp.exp(x * x) - HALF) / u


def erfinv_ratio(w):
    x = mp.sqrt(-mp.expm1(-w))
    return mp.erfinv(x) / x


def stirling_rest(r):
    return (mp.loggamma(1 / r) + (1 / r - HALF) * mp.log(r) + 1 / r - mp.log(2 * mp.pi) / 2) / r


def tables(single):
    """(name, meaning, numbers). Each tolerance allows for how much the polynomial weighs in its function."""
    unit = 2.0**-24 if single else 2.0**-53

    def fit(f, low, high, units):
        return shortened(chebyshev_fit(f, low, high, units * unit), max(-low, high), units * unit / 10)

    expm1 = fit(lambda r: (mp.expm1(r) - r) / r**2, -REDUCED, REDUCED, 3)
    atanh = of_root(lambda s: 2 * (mp.atanh(s) - s) / s**3)
    quarter = (mp.pi / 4 * 1.002) ** 2
    last_root = 4 if single else 6.01
    return [
        ("ln2", "Terms of log 2. Products of the first with an exponent are exact.",
         leading_parts(mp.log(2), 12 if single else 32, 2)),
        ("halfPi", "Terms of π/2. Products of all but the last with a count of quadrants are exact.",
         leading_parts(mp.pi / 2, 11, 4) if single else leading_parts(mp.pi / 2, 33, 3)),
        ("exp", "exp(r) for |r| ≤ ½ log 2.", minimax_exp(5) if single else [1, 1, *expm1]),
        ("expm1", "(exp(r) − 1 − r)/r² for |r| ≤ ½ log 2.", expm1),
        ("log", "2(atanh(s) − s)/s³ in s², for |s| ≤ 3 − √8.", fit(atanh, 0, 0.02944, 30)),
        ("softplus", "The same for |s| ≤ ⅓.", fit(atanh, 0, mp.mpf(1) / 9, 20)),
        ("sin", "(sin(r) − r)/r³ in r², for |r| ≤ π/4.", fit(of_root(lambda r: (mp.sin(r) - r) / r**3), 0, quarter, 1)),
        ("cos", "(cos(r) − 1)/r² in r², for |r| ≤ π/4.", fit(of_root(lambda r: (mp.cos(r) - 1) / r**2), 0, quarter, 1)),
        ("sinc", "sin(πd)/(πd) in d², for |d| ≤ ½.", fit(of_root(mp.sincpi), 0, 0.25, 1)),
        ("erf", "erf(x)/x in x², for |x| ≤ 1.", fit(of_root(lambda x: mp.erf(x) / x), 0, 1, 1)),
        ("erfcx", "((x + ½) erfcx(x) − ½)/u in u − ½, where u = x/(x + 3) and x ≥ 0.",
         fit(erfcx_rest, -HALF, HALF, 1 if single else 4)),
        ("erfinvCentre", "erfinv(x)/x in w − 3.125, where w = −log(1 − x²) ≤ 6.25.",
         fit(lambda t: erfinv_ratio(t + 3.125), -3.125, 3.125, 2 if single else 8)),
        ("erfinvTail", "erfinv(x)/x in √w − 4, for the other floats below 1.",
         fit(lambda t: erfinv_ratio((t + 4) ** 2), -1.5, last_root - 4, 4 if single else 30)),
        ("lgamma", "lgamma(2 + t)/t for |t| ≤ ½.", fit(lambda t: mp.loggamma(2 + t) / t, -HALF, HALF, 0.5 if single else 2)),
        ("stirling", "x times the error of Stirling's formula, in 1/x², for x ≥ 4.5.",
         fit(of_root(stirling_rest), 0, 1 / 4.5**2, 4)),
    ]


def main():
    lines = ["// Written by scripts/fit-polynomials.py. Polynomials list their constant term first."]
    lines.append("// biome-ignore-all lint/suspicious/noApproximativeNumericConstant: fitted values")
    for (name, meaning, single), (_, _, double) in zip(tables(True), tables(False)):
        constant = "".join("_" + c if c.isupper() else c for c in name).upper()
        # The exact terms of a constant are printed short too: they round back to themselves in float32.
        float32 = ", ".join(str(np.float32(float(c))) for c in single)
        float64 = ", ".join(repr(float(c)) for c in double)
        lines.append(f"\n/** {meaning} */\nexport const {constant} = {{\nfloat32: [{float32}],\nfloat64: [{float64}],\n}};")
        print(name, len(single), len(double))
    path = Path(__file__).parent.parent / "backends/compiler/math/coefficients.ts"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


main()
