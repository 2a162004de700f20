"""Prints test/backends/special-values.json. Needs mpmath and SciPy. An argument multiplies the number of points."""

import json
import sys

import mpmath as mp
import numpy as np
from scipy import special

mp.mp.dps = 60
np.seterr(all="ignore")
DENSITY = int(sys.argv[1]) if len(sys.argv) > 1 else 1
rng = np.random.default_rng(0)

# Key, counter and result, from the file kat_vectors of Random123.
THREEFRY = [
    [0, 0, 0, 0, 0x6B200159, 0x99BA4EFE],
    [0xFFFFFFFF, 0xFFFFFFFF, 0xFFFFFFFF, 0xFFFFFFFF, 0x1CB996FC, 0xBB002BE7],
    [0x13198A2E, 0x03707344, 0x243F6A88, 0x85A308D3, 0xC4923A9C, 0x483DF7A0],
]


def spread(low, high, count=24):
    """One random point in each of `count` equal cells."""
    count *= DENSITY
    return low + (high - low) * (np.arange(count) + rng.random(count)) / count


def erfc(x):
    return mp.erfc(max(min(x, 100), -100))


def erfcx(x):
    return mp.exp(x * x) * mp.erfc(x) if abs(x) < 1e9 else 1 / (x * mp.sqrt(mp.pi)) if x > 0 else mp.inf


def polygamma(order, x):
    if x > 0:
        return mp.psi(order, x)
    if x > -40:
        return polygamma(order, x + 1) - (-1) ** order * mp.factorial(order) / x ** (order + 1)
    return (-1) ** order * mp.psi(order, 1 - x) - mp.pi * mp.diff(lambda t: mp.cot(mp.pi * t), mp.frac(x), order)


def row(exact, limit, *args):
    """mpmath gives ordinary values; NumPy and SciPy give those at 0, at ±∞, at poles and outside the domain."""
    value = np.nan
    if all(np.isfinite(arg) and arg != 0 for arg in args):
        try:
            value = float(exact(*map(mp.mpf, args)))
        except (ValueError, TypeError, ZeroDivisionError):
            pass
    if np.isnan(value):
        value = float(limit(*args))
    return [v if np.isfinite(v) else json.dumps(v) for v in (*args, value)]


def cases(dtype):
    info = np.finfo(dtype)
    least, most = float(info.smallest_subnormal), float(info.max)
    low, high = np.log(least), np.log(most)
    sizes = [1, 0.5, 2, least, float(info.tiny), most, np.inf, *np.exp(spread(low, high, 10)), *np.exp(spread(-18, 5, 10))]
    common = [0, np.nan, *sizes, *np.negative(sizes), *spread(-6, 6)]
    steps = np.exp(spread(np.log(float(info.epsneg)), 0))
    exponents = [*spread(low, high), *spread(low - 2, np.log(float(info.tiny)) + 2, 8), *spread(high - 1, high + 1, 6)]
    logarithms = [*spread(0, 3), *(1 + steps), *(1 - steps)]
    angles = [*spread(-1e4, 1e4), *np.exp(spread(8, 16)), *(np.pi / 2 * np.arange(1, 9))]
    roots = [*spread(-np.sqrt(high), np.sqrt(-low), 48), *spread(np.sqrt(-low) - 1, np.sqrt(-low), 8)]
    gammas = [-3, -2.5, -1.5, 1.5, 2.5, 3, 4.5, *spread(-30, 30, 12), *(steps[::4] - 2), *np.exp(spread(3, 14, 6))]

    def rounded(points):
        return [float(dtype(x)) for x in points]

    def case(name, exact, limit, points, **fields):
        return {"name": name, **fields, "rows": [row(exact, limit, x) for x in rounded([*common, *points])]}

    def tame(f):
        return lambda x: f(max(min(x, 1e4), -1e4))

    yield case("exp", tame(mp.exp), np.exp, exponents)
    yield case("expm1", tame(mp.expm1), np.expm1, [*exponents, *spread(-1, 1)])
    yield case("log", mp.log, np.log, logarithms)
    yield case("log1p", mp.log1p, np.log1p, np.subtract(logarithms, 1))
    yield case("sin", mp.sin, np.sin, angles)
    yield case("cos", mp.cos, np.cos, angles)
    yield case("tanh", tame(mp.tanh), np.tanh, [*spread(-21, 21), *spread(-1, 1)])
    yield case("sigmoid", tame(lambda x: 1 / (1 + mp.exp(-x))), special.expit, exponents)
    yield case("softplus", lambda x: max(x, 0) + mp.log1p(tame(mp.exp)(-abs(x))), lambda x: np.logaddexp(0, x), exponents)
    yield case("erf", lambda x: mp.erf(max(min(x, 100), -100)), special.erf, spread(-2, 2))
    yield case("erfc", erfc, special.erfc, roots)
    yield case("erfcx", erfcx, special.erfcx, roots)
    yield case("erfinv", mp.erfinv, special.erfinv, [*spread(-1, 1), *(1 - steps), info.epsneg - 1])
    yield case("lgamma", lambda x: mp.loggamma(x).real, lambda x: special.gammaln(abs(x) if np.isinf(x) else x), [*gammas, *spread(0, 5)])
    for order in (0, 1, 2, 3, 4, 5, 8, 12):
        def limit(x):
            if x == -np.inf:
                return np.nan
            return special.polygamma(order, 0 if order > 0 and x < 0 else x)

        def exact(x):
            return mp.nan if x < 0 and mp.isint(x) else polygamma(order, x)

        yield case("polygamma", exact, limit, gammas, order=order)

    # The special cases of pow are those of JavaScript, where 1 to an infinite or NaN power is NaN.
    def power(x, y):
        return np.nan if abs(x) == 1 and not np.isfinite(y) else np.power(x, y)

    edges = [0, 1, -1, 0.5, -0.5, 3, -2, np.inf, -np.inf, np.nan]
    pairs = [(x, y) for x in edges for y in edges]
    for bases, size in ((np.exp(spread(-4, 4, 48)), 3), (np.exp(spread(low, high)), 1.2), (1 + steps, 1e4)):
        pairs += zip(bases, rng.uniform(-size, size, len(bases)))
    yield {"name": "pow", "rows": [row(mp.power, power, *rounded(pair)) for pair in pairs]}


def lines(dtype):
    return ",\n".join(json.dumps(case, separators=(",", ":")) for case in cases(dtype))


print(f'{{"threefry":{json.dumps(THREEFRY)},\n"float32":[\n{lines(np.float32)}],\n"float64":[\n{lines(np.float64)}]}}')
