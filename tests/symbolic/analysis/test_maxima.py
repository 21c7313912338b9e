"""Branch and bound against a dense grid, and the table's newer entries against quadrature."""

import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from thinning import every

import maxloss as ml
from maxloss.symbolic.analysis.intervals import enclosure, number_bounds

X = sp.Symbol("x", real=True)
SMOOTH = [
    *(X, (X - 1) ** 2, sp.exp(-X / 2), 1 / (1 + X**2), sp.sqrt(1 + X**2), sp.log(1 + X**2)),
    *(sp.tanh(X), sp.atan(3 * X), X * sp.exp(-(X**2)), sp.sin(2 * X) / (2 + X**4)),
]


def drawn(seed):
    draw = random.Random(seed)
    weights = (sp.Rational(draw.choice((1, -1)) * draw.randint(2, 300), 101) for _ in range(3))
    return sum(
        weight * shape for weight, shape in zip(weights, draw.sample(SMOOTH, 3), strict=True)
    )


@pytest.mark.parametrize("seed", range(10))
def test_an_enclosure_holds_every_value(seed):
    formula, draw = drawn(seed), random.Random(seed)
    for _ in range(20):
        lo = draw.uniform(-5, 5)
        hi = lo + 10 ** draw.uniform(-8, 1)
        least, most = enclosure(formula, X)((lo, hi))
        values = sp.lambdify(X, formula)(np.linspace(lo, hi, 9))
        assert least <= values.min() and values.max() <= most


@pytest.mark.parametrize("seed", range(10))
def test_bounds_on_a_number_hold_it(seed):
    draw = random.Random(seed)
    number = drawn(seed).subs(
        X, sp.sqrt(draw.randint(2, 99)) / 3 - sp.erfinv(sp.Rational(seed, 11))
    )
    lo, hi = number_bounds(number)
    assert lo <= number.evalf(40) <= hi < lo + 1e-10


def test_no_bounds_on_a_number_that_is_not_real_or_underflows():
    tiny = sp.exp(-800) * (sp.pi - 3)
    assert [number_bounds(n) for n in (sp.log(3 - sp.pi), sp.sqrt(3 - sp.pi), tiny)] == [None] * 3


@pytest.mark.parametrize("seed", every(10, range(30)))
def test_the_supremum_of_a_smooth_loss_is_that_of_a_dense_grid(seed):
    loss = drawn(seed) - (X**4 / 1000 + sp.cosh(X) / 100) * int(seed % 3 == 1)
    law, points = [
        (ml.Uniform(-4, 7), np.linspace(-4, 7, 400_001)),
        (ml.Normal(0, 1), np.linspace(-20, 20, 800_001)),
        (ml.Binomial(40, sp.S.Half), np.arange(41.0)),
    ][seed % 3]
    expected = sp.lambdify(X, loss)(points).max()
    assert float(ml.derive(loss, {X: law}).ess_sup) == pytest.approx(expected, rel=1e-7, abs=1e-7)


def test_a_peak_beside_an_infinite_end_is_found():
    d = ml.derive("-2.6*tanh(x) - 1.9*sqrt(1 + x^2) + 0.79*Max(x - 0.89, 0)", "x ~ Normal(0, 1)")
    x = np.linspace(-3, 0, 300_001)
    assert float(d.ess_sup) == pytest.approx(max(-2.6 * np.tanh(x) - 1.9 * np.hypot(1, x)))


@pytest.mark.parametrize(
    ("loss", "density", "lo", "hi"),
    every(
        3,
        [
            ("x", "x*sin(x)/pi", "0", "pi"),
            ("x", "2*sin(x)^2/pi", "0", "pi"),
            ("Max(x - 1, 0)", "sin(x)/2", "0", "pi"),
            ("x", "cosh(x)/sinh(1)", "0", "1"),
            ("sin(x)", "cos(x)", "0", "pi/2"),
            ("atan(x)", "1/(pi*(1 + x^2))", "-oo", "oo"),
            ("-atan(2*x)", "4/(pi*(1 + 4*x^2))", "0", "oo"),
        ],
    ),
)
def test_waves_and_inner_functions_have_closed_forms(loss, density, lo, hi):
    cgf = ml.derive(loss, f"x ~ Density({density}, {lo}, {hi})").cgf
    assert not cgf.has(sp.Integral)
    integrand = sp.lambdify("x", sp.sympify(f"exp(0.7*({loss}))*({density})"), "mpmath")
    expected = mpmath.quad(integrand, [float(sp.S(lo)), 1, float(sp.S(hi))])
    assert float(cgf.subs(ml.theta, 0.7)) == pytest.approx(float(mpmath.log(expected)), rel=1e-10)


def test_slopes_that_nearly_cancel_far_out():
    loss = "0.8*Max(n - 4.1, 0) + 1.7/(1 + n^2) - 0.82*sqrt(1 + n^2)"
    top = ml.derive(loss, "n ~ Zeta(3.9)").ess_sup
    assert float(top) == pytest.approx(0.85 - 0.82 * 2**0.5)
