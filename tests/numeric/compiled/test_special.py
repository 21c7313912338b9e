"""The radius of each special function holds its true error, against Arb or mpmath."""

import mpmath
import numpy as np
import pytest

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.in_floats import IN_FLOATS
from maxloss.numeric.compiled.special import special_function

flint = pytest.importorskip("flint")
mp = mpmath.MPContext()
mp.dps = 50


class Draws:
    def __init__(self, size):
        self.rng, self.size = np.random.default_rng(size), size

    def between(self, lo, hi):
        return self.rng.uniform(lo, hi, self.size)

    def powers(self, lo, hi):
        return 10 ** self.between(lo, hi)

    def any_of(self, *choices):
        return np.choose(self.rng.integers(len(choices), size=self.size), choices)

    def signed(self, *choices):
        return self.any_of(*choices, *(-choice for choice in choices))

    def line(self):
        return [self.signed(self.powers(-200, 2.8), self.powers(-3, 2.8), self.between(0, 10))]

    def unit(self):
        return [self.signed(self.between(0, 1), 1 - self.powers(-15, 0), self.powers(-20, 0))]

    def bessel(self):
        order = self.any_of(
            self.powers(-3, 2.7), self.between(-5, 5), self.between(-8, 40) // 1 / 2
        )
        return [order, self.any_of(self.powers(-5, 5), self.between(0, 30), self.between(0, 300))]

    def incomplete(self):
        order = self.any_of(self.powers(-4, 3), self.between(-20, 30))
        near = abs(order) * self.between(0.1, 1.5)
        return [order, self.any_of(self.powers(-5, 2.5), near, self.powers(2.5, 6))]

    def confluent(self):
        a = self.any_of(self.powers(-3, 3), self.between(-10, 10), self.between(-20, 20) // 1 / 2)
        b = self.any_of(abs(a) + self.powers(-3, 3), abs(a) + 1, self.powers(-1, 2))
        return [a, b, self.signed(self.powers(-4, 4), self.powers(-1, 2.5))]

    def lambert(self):
        z = self.any_of(self.powers(-10, 10), -self.between(0, 0.3678), -self.powers(-30, -0.5))
        return [z, np.where(z < 0, self.between(-1, 1) // 1, 0)]


def own(name):
    return lambda *arguments: getattr(arguments[-1], name)(*arguments[:-1])


# The ranges of the arguments, and the function in Arb.
FUNCTIONS = {
    **{
        n: (Draws.line, own(n))
        for n in ["sin", "cos", "tan", "tanh", "atan", "asinh", "sinh", "cosh", "erf", "erfi"]
    },
    **{n: (Draws.unit, own(n)) for n in ["asin", "acos", "atanh", "erfinv"]},
    "expm1": (Draws.line, own("expm1")),
    "log1p": (Draws.unit, own("log1p")),
    "acosh": (lambda d: [1 + d.powers(-15, 10)], own("acosh")),
    "atan2": (lambda d: d.line() + d.line(), flint.arb.atan2),
    "Phi": (Draws.line, lambda z: (-z / flint.arb(2).sqrt()).erfc() / 2),
    "gamma": (lambda d: [d.any_of(d.powers(-10, 8), d.between(-30, 30))], own("gamma")),
    "gamma_ratio": (
        lambda d: [d.any_of(d.powers(-2, 3), d.powers(3, 100)), d.signed(d.powers(-3, 2))],
        lambda z, shift: (z + shift).gamma() / z.gamma(),
    ),
    "gamma_modulus": (
        lambda d: [d.powers(-3, 3), *d.line()],
        lambda *z: abs(flint.acb(*z).gamma()),
    ),
    "polygamma": (
        lambda d: [d.between(0, 4) // 1, d.any_of(d.powers(-5, 6), d.between(-10, 10))],
        lambda n, z: flint.acb(z).polygamma(n).real,
    ),
    "besseli": (Draws.bessel, own("bessel_i")),
    "besselk": (Draws.bessel, own("bessel_k")),
    "expint": (
        lambda d: [
            d.any_of(d.between(0, 90) // 1, d.between(0, 6) // 1, d.between(0, 6)),
            d.powers(-5, 2.8),
        ],
        own("expint"),
    ),
    "uppergamma": (Draws.incomplete, own("gamma_upper")),
    "lowergamma": (lambda d: list(map(abs, d.incomplete())), own("gamma_lower")),
    "hyp1f1": (Draws.confluent, own("hypgeom_1f1")),
    "LambertW": (Draws.lambert, lambda z, branch: z.lambertw(int(float(branch)))),
}


def truth(name, point):
    for precision in (128, 512, 2048):
        with flint.ctx.workprec(precision):
            value = FUNCTIONS[name][1](*(flint.arb(float(x)) for x in point))
        if value.rel_accuracy_bits() > 90:
            return mp.ldexp(*map(int, value.mid().man_exp()))
    return None


def test_every_function_is_measured():
    assert set(FUNCTIONS) == set(IN_FLOATS)


@pytest.mark.parametrize("size", [100, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_radius_holds_the_error_in_floats(name, size):
    arguments = FUNCTIONS[name][0](Draws(size))
    with np.errstate(all="ignore"):
        mid, rad, scale = special_function(Balls(FLOATS), name, *(Ball(x, 0.0) for x in arguments))
    scale, compared = np.zeros(size) + (0 if scale is None else scale), 0
    for i in np.flatnonzero(np.isfinite(mid + rad + scale)):
        if (expected := truth(name, point := [x[i] for x in arguments])) is not None:
            assert abs(expected * mp.exp(-scale[i]) - mid[i]) <= rad[i] + 1e-300, point
            compared += 1
    assert compared > size / 3


@pytest.mark.parametrize("digits", [None, 25])
@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("besselk", (444.0625, 329.5)),  # mpmath gives −7e25 for 1e-28.
        ("expint", (70, 230.125)),  # SciPy is wrong in the first digit, and mpmath does not return.
        ("uppergamma", (-60, 100.25)),
        ("hyp1f1", (-2, 1.625, 143.625)),
        ("hyp1f1", (691.5, 1, -0.25)),
    ],
)
def test_where_the_libraries_fail(name, point, digits):
    balls = Balls(Arithmetic(digits))
    with np.errstate(all="ignore"):
        found = balls.plain(special_function(balls, name, *map(balls.exact, point)))
    assert abs(mp.mpf(found.mid) / truth(name, point) - 1) < 10.0 ** -(digits or 13) * 100
