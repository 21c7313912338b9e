"""Points at which floats cancel or overflow, against mpmath's quadrature and sums."""

import math

import mpmath
import pytest

import maxloss as ml

mp = mpmath.MPContext()
mp.dps = 25


def assert_solves(found, k, mean_of):
    """`mean_of(g)` is E[g(L)]. At θ̄ the entropy is k, and the tilted mean MaxLoss."""
    theta = mp.mpf(found.theta_bar)
    mass = mean_of(lambda loss: mp.exp(theta * loss))
    mean = mean_of(lambda loss: loss * mp.exp(theta * loss)) / mass
    assert theta * mean - mp.log(mass) == pytest.approx(k, rel=1e-9)
    return mean


def test_a_theta_of_a_hundred_digits_below_a_limit():
    """The loss less its limit is −2/(1 + exp(2x)), and the tilt cuts Cauchy's tail off sharply."""
    found = ml.solve(ml.derive("tanh(x)", "x ~ Cauchy(0, 3)"), 5)
    cut = math.log(found.theta_bar) / 2

    def mean_of(g):
        edges = [cut + step for step in (-4, -1, 0, 1, 3, 10, 40, 400, mp.inf)]
        return mp.quad(lambda x: g(-2 / (1 + mp.exp(2 * x))) * 3 / (mp.pi * (9 + x * x)), edges)

    assert found.max_loss == 1 and found.theta_bar > 1e100
    assert_solves(found, 5, mean_of)


def test_a_theta_beyond_the_floats():
    """The tail has the probability exp(−5) from x = 14,000 on, where θ̄ is about exp(2x)."""
    found = ml.solve(ml.derive("tanh(x)", "x ~ Levy(0, 1)"), 5)
    assert (found.regime, found.max_loss, found.theta_bar) == ("generic", 1, math.inf)


def test_a_count_whose_tilted_tail_falls_like_a_low_power():
    """Beyond n = 2,000 the sum is taken by the Euler–Maclaurin formula."""
    found = ml.solve(ml.derive("log(n)", "n ~ YuleSimon(2)"), 6)

    def mean_of(g):
        def term(n):
            return g(mp.log(n)) * 4 / (n * (n + 1) * (n + 2))

        far = mp.quad(lambda u: term(mp.exp(u)) * mp.exp(u), [mp.log(2000.5), 20, 100, 400, 2000])
        return (
            mp.fsum(map(term, map(mp.mpf, range(1, 2001)))) + far + (term(2001) - term(2000)) / 24
        )

    assert found.max_loss == pytest.approx(assert_solves(found, 6, mean_of), rel=1e-9)


def test_the_edge_of_a_term_with_a_power_tail_beside_other_terms():
    """At θ_max = 1, exp(x)/(1 + x)³ has the mean 1/2 under the exponential law."""
    d = ml.derive("x - 3*log(1 + x) + tanh(y) + 2", ["x ~ Exponential(1)", "y ~ Uniform(0, 1)"])
    cgf = mp.log(mp.quad(lambda y: mp.exp(mp.tanh(y)), [0, 1]) / 2) + 2
    found = ml.solve(d, 3)
    assert found.regime == "unattained"
    assert found.max_loss == pytest.approx(3 + cgf, rel=1e-11)


def test_an_edge_at_which_the_exponents_cancel_only_far_out():
    found = ml.solve(ml.derive("sqrt(1 + x^2) - 3*log(1 + x)", "x ~ Exponential(1)"), 3)
    mass = mp.quad(lambda x: mp.exp(1 / (mp.hypot(1, x) + x)) / (1 + x) ** 3, [0, 1, 10, mp.inf])
    assert found.regime == "unattained"
    assert found.max_loss == pytest.approx(3 + mp.log(mass), rel=1e-11)


def test_a_top_that_is_all_but_certain():
    """k_max is 3e-11, and has few digits as the logarithm of a number so near to 1."""
    d = ml.derive("Min(x, 5)", "x ~ TemperedStable(2.6, 2, 0.77)")
    assert ml.solve(d, 0.05).regime == "saturated"


def test_a_limit_that_a_count_nears_beyond_the_range_of_floats():
    d = ml.derive("-3*exp(-1.4*n) - tanh(n)/2", "n ~ Poisson(2)")
    assert (float(d.ess_sup), float(d.k_max)) == (-0.5, math.inf)
