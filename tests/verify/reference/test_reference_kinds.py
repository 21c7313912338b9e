"""Sums, laws without densities, endless steps and many normals, against values found by hand."""

import itertools
import math

import numpy as np
import pytest
from marking import slow
from scipy import integrate, special, stats

import maxloss as ml
from maxloss import UndecidedError
from maxloss.symbolic.reading.models import build_model
from maxloss.verify.reference import Reference

# Weibull(1, 1) is exponential, but declares no law for its sums.
CLAIMS = "s ~ CompoundPoisson(2, Weibull(1, 1))"
UNIFORMS = [f"{name} ~ Uniform(0, 1)" for name in "xyz"]
SHARE_TILTS = (0.5, 1.5, -0.5, 0)
INF = math.inf


def reference(loss, laws, digits=None):
    return Reference(build_model(loss, laws, None), digits)


def assert_covers(estimate, truth, accuracy):
    """The truth, known to 1e-12, lies within the stated error, and that error is small."""
    assert abs(estimate.value - truth) <= estimate.error + 1e-12 * max(abs(truth), 1)
    assert estimate.error <= accuracy * max(abs(truth), 1)


def quad(function, *ends):
    pairs = itertools.pairwise(ends)
    return sum(
        integrate.quad(function, a, b, epsabs=0, epsrel=1e-13, limit=200)[0] for a, b in pairs
    )


def of_claims(loss, *kinks):
    """E[exp(L/2)], by the Bessel density of a Poisson sum of exponentials."""

    def term(s):
        root = 2 * math.sqrt(2 * s)
        return math.exp(loss(s) / 2 - 2 - s + root) * math.sqrt(2 / s) * special.ive(1, root)

    return math.exp(loss(0) / 2 - 2) + quad(term, 0, *kinks, 30, 400)


def of_geometric_claims(loss):
    """By Panjer's recursion for CompoundPoisson(2, Geometric(0.6))."""
    probs = [math.exp(-2)]
    for n in range(1, 300):
        probs.append(2 / n * sum(j * 0.6 * 0.4 ** (j - 1) * probs[n - j] for j in range(1, n + 1)))
    return sum(prob * math.exp(loss(n) / 2) for n, prob in enumerate(probs))


def merton_call():
    total = 0
    for n in range(60):
        mean, std = -0.3 * n, math.sqrt(0.04 + 0.25 * n)
        above = math.exp((mean - 0.1) / 2 + std**2 / 8) * special.ndtr((mean - 0.1) / std + std / 2)
        total += stats.poisson.pmf(n, 1) * (special.ndtr((0.1 - mean) / std) + above)
    return total


def of_three_uniforms():
    return quad(
        lambda s: math.exp(max(s - 1.37, 0) / 2) * stats.irwinhall.pdf(s, 3), 0, 1, 1.37, 2, 3
    )


def of_trials():
    counts = [(a, b, 12 - a - b) for a in range(13) for b in range(13 - a)]
    law = stats.multinomial(12, [0.2, 0.3, 0.5])
    return sum(law.pmf(c) * math.exp(max(1.5 * c[0] - c[1] - 1, 0) / 2) for c in counts)


def of_capped_claims():
    """Two claims Min(X, 1.3) with a standard exponential X, and the loss of the test below."""
    below = quad(lambda s: math.exp(s / 2 - s) * s, 0, 1)
    both, small = math.exp(-2.6), 1 - 2 / math.e
    return below + (1 - small - both) * math.exp(0.5) + both * math.e


def of_steps(cdf, step, places):
    return sum(math.exp(step(n) / 2) * (cdf(n + 1) - cdf(n)) for n in places)


def of_shares():
    def term(b, a):
        return math.exp((a + 3 * b) / 2) * 60 * a * (1 - a - b) ** 2

    return integrate.dblquad(term, 0, 1, 0, lambda a: 1 - a, epsabs=0, epsrel=1e-13)[0]


GENERATING = [
    ("Min(s, 3.7)", CLAIMS, lambda: of_claims(lambda s: min(s, 3.7), 3.7)),
    slow("Max(s - 3, 0)", CLAIMS, lambda: of_claims(lambda s: max(s - 3, 0), 3)),
    slow("2*(s > 1.234)", CLAIMS, lambda: of_claims(lambda s: 2 * (s > 1.234), 1.234)),
    slow("sqrt(s)", CLAIMS, lambda: of_claims(math.sqrt, 1)),
    (
        "Max(s - 2, 0) + 3*(s >= 4)",
        "s ~ CompoundPoisson(2, Geometric(0.6))",
        lambda: of_geometric_claims(lambda s: max(s - 2, 0) + 3 * (s >= 4)),
    ),
    slow(
        "Max(0.2*z + j - 0.1, 0)",
        ["z ~ Normal(0, 1)", "j ~ CompoundPoisson(1, Normal(-0.3, 0.5))"],
        merton_call,
    ),
    slow("Max(x + y + z - 1.37, 0)", UNIFORMS, of_three_uniforms),
    ("Max(1.5*a - b - 1, 0)", "a, b, c ~ Multinomial(12, [0.2, 0.3, 0.5])", of_trials),
    slow(
        "(s >= 2.6) + Min(s, 1)",
        "s ~ RandomSum(Discrete([2], [1]), Min(Exponential(1), 1.3))",
        of_capped_claims,
    ),
    (
        "floor(x)",
        "x ~ Gamma(0.5, 1)",
        lambda: of_steps(lambda x: -stats.gamma.sf(x, 0.5), lambda n: n, range(200)),
    ),
    (
        "ceiling(2*x)",
        "x ~ Normal(0.3, 1)",
        lambda: of_steps(lambda x: special.ndtr(x / 2 - 0.3), lambda n: n + 1, range(-40, 17)),
    ),
    slow(
        "-floor(x)",
        "x ~ Pareto(1.5, 2)",
        lambda: of_steps(lambda x: -((1.5 / max(x, 1.5)) ** 2), lambda n: -n, range(1, 200)),
    ),
    ("a + 3*b", "a, b, c ~ Dirichlet([2, 1, 3])", of_shares),
    (
        "a + 3*b - c",
        "a, b, c, d ~ Dirichlet([1, 1, 1, 1])",
        # The Hermite–Genocchi formula: 3! times a divided difference of exp.
        lambda: (
            6
            * sum(
                math.exp(t) / math.prod(t - s for s in SHARE_TILTS if s != t) for t in SHARE_TILTS
            )
        ),
    ),
]


@pytest.mark.parametrize(("loss", "laws", "expected"), GENERATING)
def test_cgf(loss, laws, expected):
    assert_covers(reference(loss, laws).cgf(0.5), math.log(expected()), 1e-7)


@pytest.mark.parametrize(
    ("loss", "laws", "landmarks"),
    [
        ("Max(s - 3, 0)/4", CLAIMS, (4, INF, INF)),
        ("s^2", "s ~ CompoundPoisson(2, Uniform(0, 1))", (0, INF, 0)),
        ("sqrt(s)", "s ~ CompoundPoisson(2, LogNormal(0, 1))", (0, INF, 0)),
        ("-sqrt(s)", CLAIMS, (INF, 0, 2)),
        ("-exp(-s)", "s ~ CompoundPoisson(2, Geometric(0.6))", (INF, 0, INF)),
        slow("Min(x + y + z, 2)", UNIFORMS, (INF, 2, math.log(6))),
        (
            "-Abs(a - b - 0.25)",
            "a, b, c ~ Multinomial(2, [0.25, 0.25, 0.5])",
            (INF, -0.25, math.log(8 / 3)),
        ),
        ("-x", "x ~ TemperedStable(1, 2, 0.3)", (INF, 0, INF)),
        ("x", "x ~ Stable(1.5, 0.3, 1, 0)", (0, INF, 0)),
        slow("floor(x)", "x ~ Gamma(2, 0.5)", (2, INF, INF)),
    ],
)
def test_landmarks(loss, laws, landmarks):
    route = reference(loss, laws)
    found = [float(each.value) for each in (route.theta_max, route.ess_sup, route.k_max)]
    assert found == pytest.approx(landmarks, abs=1e-8)


def test_a_top_in_a_gap_of_the_support_is_not_reported():
    route = reference("-(s - 5.5)^2", "s ~ CompoundPoisson(2, Uniform(2, 2.5))")
    with pytest.raises(UndecidedError, match="has mass"):
        _ = route.ess_sup


def cgmy(t, y):
    return special.gamma(-y) * ((3 - t) ** y - 3**y + (2 + t) ** y - 2**y)


@pytest.mark.parametrize(
    ("loss", "law", "expected"),
    [
        slow("x", "CGMY(1, 2, 3, 0.4)", cgmy(0.5, 0.4)),
        ("-2*x", "CGMY(1, 2, 3, 1.7)", cgmy(-1, 1.7)),
        ("-x", "Stable(1.2, 1, 1, 0)", -(0.5**1.2) / math.cos(0.6 * math.pi)),
        slow("-x", "Stable(1, 1, 1, 0)", math.log(0.5) / math.pi),
        slow("x", "Meixner(1, 0.4, 2)", 4 * math.log(math.cos(0.2) / math.cos(0.45))),
        ("x", "LevyMeasure(exp(-2*x)/x, 0, oo, 1, 2)", 0.5 + 0.5 - math.log(0.75)),
    ],
)
def test_cgf_from_a_levy_measure(loss, law, expected):
    for digits in (None, 20):
        assert_covers(reference(loss, f"x ~ {law}", digits).cgf(0.5), expected, 1e-11)


def meixner_density(x):
    """Of Meixner(1, 0.4, 2)."""
    return (
        (2 * math.cos(0.2)) ** 4
        / (12 * math.pi)
        * math.exp(0.4 * x)
        * abs(special.gamma(2 + 1j * x)) ** 2
    )


@pytest.mark.parametrize(
    ("law", "density", "start"),
    [
        slow("Meixner(1, 0.4, 2)", meixner_density, -30),
        slow("LevyMeasure(3*exp(-2*x)/x, 0, oo)", stats.gamma(3, scale=0.5).pdf, 0),
        slow(
            "LevyMeasure(exp(-x)/x^1.5, 0, oo)",
            stats.invgauss(math.pi**-0.5 / 2, scale=2 * math.pi).pdf,
            0,
        ),
    ],
)
def test_a_kinked_loss_on_a_law_with_a_levy_measure(law, density, start):
    expected = quad(lambda x: math.exp(max(1.3 - x, 0) / 2) * density(x), start, 1.3, 60)
    assert_covers(reference("Max(1.3 - x, 0)", f"x ~ {law}").cgf(0.5), math.log(expected), 1e-6)


def test_small_jumps_of_infinite_variation_reach_the_unattained_regime():
    slope = special.gamma(-1.5) * 1.5 * 5**0.5
    route = reference("x", "x ~ CGMY(1, 2, 3, 1.5)", 30)
    assert_covers(route.k_max, 3 * slope - cgmy(3, 1.5), 1e-9)
    assert route.solve(30).regime == "unattained"


def stocks(count):
    """Returns with one common factor, which the route is not told of."""
    betas, own = np.linspace(0.1, 0.25, count).round(3), np.linspace(0.2, 0.1, count).round(3)
    cov = (np.outer(betas, betas) + np.diag(own**2)).round(6)
    names = ", ".join(f"r{i}" for i in range(count))
    return betas, own, f"{names} ~ MultivariateNormal({[0] * count}, {cov.tolist()})"


@pytest.mark.parametrize("count", [3, slow(10)])
def test_a_smooth_loss_in_many_normals(count):
    betas, own, laws = stocks(count)
    route = reference(" + ".join(f"10*(1 - exp(r{i}))" for i in range(count)), laws)
    z, weights = special.roots_hermitenorm(120)
    weights, theta = weights / weights.sum(), 0.4 / count
    returns = betas[:, None, None] * z[:, None] + own[:, None, None] * z
    expected = (np.exp(theta * 10 * (1 - np.exp(returns))) @ weights).prod(axis=0) @ weights
    assert_covers(route.cgf(theta), math.log(expected), 1e-7)
    assert route.theta_max.value == route.k_max.value == INF
    assert_covers(route.ess_sup, 10 * count, 1e-8)


@pytest.mark.parametrize(
    ("loss", "theta_max"),
    [
        ("exp(r0)/1000 - exp(r1) - exp(r2)", 0),
        ("log(exp(r0) + exp(r1) + exp(r2))", INF),
        ("r0^2 + tanh(r1) + tanh(r2)", 10),
        ("r0*r1*r2", 0),
    ],
)
def test_the_growth_of_a_loss_in_three_normals(loss, theta_max):
    assert float(reference(loss, stocks(3)[2]).theta_max.value) == pytest.approx(theta_max)


@pytest.mark.slow
def test_the_error_covers_the_truth_for_a_kink_in_a_stable_law():
    loss = "0.85*Min(x, -1.9) - 2.8*Max(y - 5.4, 0) - 0.5*Abs(y - 3.6)"
    laws = ["x ~ Stable(1.7, 0.65, 1.4, 0.41)", "y ~ Benini(1.3, 1.1, 1.4)"]
    found = Reference(ml.derive(loss, laws).model).solve(1.1).max_loss
    # By Gil-Pelaez' inversion of the characteristic function, in mpmath.
    assert abs(found.value - -1.886124185410285) <= found.error < 1e-6


@pytest.mark.slow
def test_a_loss_that_soars_just_outside_the_support_of_a_sum():
    """The expected value is from an FFT of SciPy's distribution function on 2²² points."""
    loss = "1.5*exp(-1.2*z) + 2.4*Max(0, z + 0.8) + 2.1*Min(1.6, Max(0, z + 0.42))"
    model = ml.derive(loss, "z ~ CompoundPoisson(0.72, BirnbaumSaunders(1.2, 1.3))").model
    found = Reference(model).cgf(0.0252985528206)
    assert abs(found.value - 0.238858930875) <= found.error + 2e-12 < 1e-8


@pytest.mark.slow
def test_a_k_beyond_an_edge_that_the_route_cannot_place_is_undecided():
    model = ml.derive("-x/2 - 1.8*log(1 + x^2)", "x ~ Meixner(1.3, 1, 3, 0.56)").model
    with pytest.raises(ml.UndecidedError):
        Reference(model).solve(50)
