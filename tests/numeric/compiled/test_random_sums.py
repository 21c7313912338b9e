"""Nonlinear losses in random sums, against series of known densities written here."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.optimize import minimize_scalar

import maxloss as ml

slow = pytest.mark.slow
N = np.arange(1, 150)[:, None]


def gauss(edges, size=20):
    x, w = np.polynomial.legendre.leggauss(size)
    half = np.diff(edges)[:, None] / 2
    return (np.array(edges)[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def max_loss(losses, probs, k):
    def dual(u):
        return (k + special.logsumexp(np.exp(u) * losses, b=probs)) / np.exp(u)

    return minimize_scalar(dual, bounds=(-8, 4), options={"xatol": 1e-9}).fun


def capped(density, edges, at_zero, k):
    """MaxLoss of Min(s, the last edge), from the density below it."""
    s, w = gauss(edges)
    probs = np.append(w * density(s), at_zero)
    return max_loss(np.array([*s, 0, edges[-1]]), np.append(probs, 1 - probs.sum()), k)


def assert_close(found, expected, rel):
    assert found.regime == "generic"
    assert abs(found.max_loss - expected) <= found.error + 1e-12 * abs(expected)
    assert found.error <= rel * abs(expected)


@pytest.mark.parametrize("k", [2, pytest.param(1e-6, marks=slow), pytest.param(7, marks=slow)])
def test_jumps_with_a_singular_density(k):
    """The square of a normal is a gamma variable, which the rules do not see here."""
    d = ml.derive("Min(s, 36)", "s ~ CompoundPoisson(3, Normal(0, 1)^2)")

    def density(s):
        return (stats.poisson.pmf(N, 3) * stats.chi2.pdf(s, N)).sum(axis=0)

    edges = [0, *np.geomspace(1e-30, 1, 70), *range(2, 37)]
    assert_close(ml.solve(d, k), capped(density, edges, math.exp(-3), k), 1e-8)


def test_a_cap_on_a_kink_of_the_density():
    d = ml.derive("Min(s, 2)", "s ~ RandomSum(Binomial(6, 0.5), Uniform(0, 1))")

    def density(s):
        n = N[:6]
        sums = (s ** (n - 1) - n * (s > 1) * (s - 1) ** (n - 1)) / special.factorial(n - 1)
        return (stats.binom.pmf(n, 6, 0.5) * sums).sum(axis=0)

    assert_close(ml.solve(d, 0.5), capped(density, [0, 1, 2], 1 / 64, 0.5), 1e-7)


@slow
def test_capped_claims_put_an_atom_at_the_cap():
    """Claims are Min(Y, 1) for an exponential Y, and the sum is capped at 1."""
    d = ml.derive("Min(s, 1)", "s ~ CompoundPoisson(0.5, Min(Exponential(1), 1))")

    def density(s):
        return (stats.poisson.pmf(N, 0.5) * stats.gamma.pdf(s, N)).sum(axis=0)

    assert_close(ml.solve(d, 0.4), capped(density, [0, 1], math.exp(-0.5), 0.4), 1e-7)
    k_max = -math.log1p(
        -math.exp(-0.5) - np.dot(*map(np.ravel, (density(gauss([0, 1])[0]), gauss([0, 1])[1])))
    )
    assert ml.solve(d, k_max * np.array([0.999, 1.001])).regime.tolist() == ["generic", "saturated"]


def test_jumps_of_both_signs():
    law = "s ~ CompoundPoisson(2, Mixture([0.3, 0.7], [Normal(1, 1), Normal(-0.5, 1)]))"
    up, down = np.arange(40)[:, None, None], np.arange(40)[:, None]
    s, w = gauss(np.arange(0, 70, 2.0))
    counts = stats.poisson.pmf(up, 0.6) * stats.poisson.pmf(down, 1.4) * (up + down > 0)
    density = (counts * stats.norm.pdf(s, up - down / 2, np.sqrt(np.maximum(up + down, 1)))).sum(
        (0, 1)
    )
    expected = max_loss(np.append(s, 0), np.append(w * density, 1 - w @ density), 2)
    assert_close(ml.solve(ml.derive("Max(s, 0)", law), 2), expected, 1e-8)


@slow
def test_a_tail_so_heavy_that_the_jumps_have_no_mean():
    """1/Z² has Lévy's law, and n such jumps sum to n² times one."""
    d = ml.derive("s/(1 + s)", "s ~ CompoundPoisson(0.3, InverseGamma(0.5, 0.5))")
    s, w = gauss(np.geomspace(1e-4, 1e32, 150))
    probs = w * (stats.poisson.pmf(N, 0.3) * stats.levy.pdf(s, scale=N**2)).sum(axis=0)
    expected = max_loss(np.append(s / (1 + s), 0), np.append(probs, math.exp(-0.3)), 1)
    assert_close(ml.solve(d, 1), expected, 1e-8)


@slow
def test_a_rounded_sum():
    d = ml.derive("Min(floor(s), 5)", "s ~ CompoundPoisson(2, Weibull(1, 1))")
    below = math.exp(-2) + (stats.poisson.pmf(N, 2) * stats.gamma.cdf(np.arange(1, 6), N)).sum(0)
    assert_close(ml.solve(d, 1), max_loss(np.arange(6), np.diff([0, *below, 1]), 1), 1e-9)


def test_whole_jumps_against_panjers_recursion():
    jumps, probs = stats.geom.pmf(np.arange(20), 0.4), [math.exp(-3)]
    for s in range(1, 20):
        probs.append(3 / s * sum(j * jumps[j] * probs[s - j] for j in range(1, s + 1)))
    d = ml.derive("Min(s, c)", "s ~ CompoundPoisson(rate, Geometric(0.4))")
    found = ml.solve(d, 1, {"c": 20, "rate": 3})
    assert_close(found, max_loss(np.arange(21), np.append(probs, 1 - sum(probs)), 1), 1e-11)
    with pytest.raises(ml.UndecidedError, match="Leave out digits"):
        ml.solve(d, 1, {"c": 20, "rate": 3}, digits=20)


def on_the_line(kinks, farthest=1e40):
    distances = np.geomspace(1e-3, farthest, 400)
    return gauss(np.unique([[k, *(k + distances), *(k - distances)] for k in kinks]), 10)


@slow
@pytest.mark.parametrize(
    ("loss", "function", "k"),
    [
        ("Min(s, -0.5)", lambda s: np.minimum(s, -0.5), 0.1),
        ("1/(1 + s^2)", lambda s: 1 / (1 + s**2), 1),
        ("log(1 + s^2)", lambda s: np.log1p(s**2), 0.5),
    ],
)
def test_huge_jumps_of_both_signs_may_cancel(loss, function, k):
    """Student's t with one degree is Cauchy's law, whose sums are Cauchy again."""
    d = ml.derive(loss, "s ~ CompoundPoisson(2, Affine(StudentT(1), 0.3, 1))")
    s, w = on_the_line([-0.5])
    probs = w * (stats.poisson.pmf(N, 2) * stats.cauchy.pdf(s, 0.3 * N, N)).sum(axis=0)
    expected = max_loss(function(np.append(s, 0)), np.append(probs, math.exp(-2)), k)
    assert_close(ml.solve(d, k), expected, 1e-8)


@slow
def test_heavy_jumps_that_may_be_a_little_negative():
    """n Lévy jumps from −1 on sum to a Lévy law from −n on, with the scale n²."""
    d = ml.derive("Min(s, 0.5)", "s ~ RandomSum(Binomial(3, 0.6), Levy(-1, 1))")
    ends = np.geomspace(1e-3, 1, 40)
    s, w = gauss(np.unique([-3, *(ends - 3), *(ends - 2), *(ends - 1), 0.5]))
    density = stats.binom.pmf(N[:3], 3, 0.6) * stats.levy.pdf(s, -N[:3], N[:3] ** 2)
    probs = np.append(w * density.sum(axis=0), 0.4**3)
    expected = max_loss(np.array([*s, 0, 0.5]), np.append(probs, 1 - probs.sum()), 0.2)
    assert_close(ml.solve(d, 0.2), expected, 1e-7)


def with_power_tail(probability, listed):
    """Whole numbers from 1, and then nodes of the integral that stands for the rest."""
    logs, w = gauss(np.linspace(math.log(listed + 0.5), 300, 200))
    values = np.append(np.arange(1, listed + 1), np.exp(logs))
    return values, probability(values) * np.append(np.ones(listed), w * np.exp(logs))


@slow
def test_a_count_with_a_power_tail():
    """Given n, the sum is gamma. Most of the worst case lies beyond any list of counts."""
    d = ml.derive("log(s)", "s ~ RandomSum(Zeta(3), Weibull(1, 1))")
    n, probs = with_power_tail(lambda n: n**-3.0 / special.zeta(3), 10**6)

    def dual(theta):
        moments = np.where(n < 1e12, special.poch(np.minimum(n, 1e12), theta), n**theta)
        return (2 + math.log(probs @ moments)) / theta

    assert d.theta_max == 2
    expected = minimize_scalar(dual, bounds=(0.1, 1.9), options={"xatol": 1e-9}).fun
    assert_close(ml.solve(d, 2), expected, 1e-8)


@slow
def test_whole_jumps_with_a_power_tail():
    """Two zeta jumps. Far out one of them is large, and the other moves it by its mean."""
    d = ml.derive("log(s)", "s ~ RandomSum(Discrete([2], [1]), Zeta(4))")
    listed, total, mean = 40_000, special.zeta(4), special.zeta(3) / special.zeta(4)
    s, probs = with_power_tail(lambda s: 2 * np.maximum(s - mean, 1) ** -4.0 / total, listed)
    jump = np.arange(1.0, listed) ** -4 / total
    probs[:listed] = np.append(0, np.convolve(jump, jump)[: listed - 1])
    assert_close(ml.solve(d, 1), max_loss(np.log(s[1:]), probs[1:], 1), 1e-8)


@slow
@pytest.mark.parametrize(
    ("law", "mgf"),
    [
        ("Arcsin(-1.5, 2.2)", lambda t: math.exp(0.35 * t) * special.i0(1.85 * t)),
        (
            "LogUniform(0.46, 2.1)",
            lambda t: np.ptp(special.expi([0.46 * t, 2.1 * t])) / math.log(2.1 / 0.46),
        ),
    ],
)
def test_jumps_whose_density_has_poles_or_steps(law, mgf):
    """The loss is a line wherever the sum has mass to speak of, which the rules do not see."""
    found = ml.solve(ml.derive("Min(s, 90)", f"s ~ CompoundPoisson(2.4, {law})"), 0.3)
    dual = minimize_scalar(lambda t: (0.3 + 2.4 * (mgf(t) - 1)) / t, (0.1, 0.5), tol=1e-9)
    assert_close(found, dual.fun, 1e-9)
