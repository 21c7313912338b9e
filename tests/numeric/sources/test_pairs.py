"""Kinked terms in two joint factors, against normal mixtures with the inner mean in closed form."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.optimize import minimize_scalar

import maxloss as ml

MEAN, S11, S12, S22 = (0.4, -0.3), 1.5, -0.6, 2.0
MATRIX = f"{list(MEAN)}, [[{S11}, {S12}], [{S12}, {S22}]]"
LOSS, KINK, CAP = "-2*Abs(x - 0.7) + tanh(x) + 1.5*Min(y, 0.5)", 0.7, 0.5


def gauss(edges):
    x, w = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[..., None] / 2
    nodes, weights = edges[..., :-1, None] + half * (1 + x), half * w
    return nodes.reshape(*edges.shape[:-1], -1), weights.reshape(*edges.shape[:-1], -1)


def mixture(name):
    """Variances, their probabilities, and the multiple of the mean that goes with each."""
    if name == "MultivariateNormal":
        return np.ones((3, 1, 1))
    logs, w = gauss(np.arange(-36.0, 20))
    g = np.exp(logs)[:, None]
    if name == "MultivariateT":
        return g, w[:, None] * g * stats.invgamma.pdf(g, 2, scale=2), 1 + 0 * g
    return g, w[:, None] * g * np.exp(-g), g


def cgf(theta, name):
    g, probs, drift = mixture(name)
    centre, std = drift * MEAN[0], np.sqrt(g * S11)
    near = (KINK + np.array([-16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16]) - centre) / std
    steps = np.arange(-12.0, 13) + 0 * g
    z, w = gauss(np.sort(np.hstack([np.clip(near, -12, 12), steps])))
    x = centre + std * z
    m, s = drift * MEAN[1] + S12 / S11 * std * z, np.sqrt(g * (S22 - S12**2 / S11))
    a = 1.5 * theta
    capped = np.logaddexp(
        a * CAP + special.log_ndtr((m - CAP) / s),
        a * m + (a * s) ** 2 / 2 + special.log_ndtr((CAP - m) / s - a * s),
    )
    exponents = theta * (np.tanh(x) - 2 * abs(x - KINK)) + capped
    return special.logsumexp(exponents, b=probs * w * stats.norm.pdf(z))


@pytest.mark.slow
@pytest.mark.parametrize("k", [0.01, 0.8, 4])
@pytest.mark.parametrize("name", ["MultivariateNormal", "MultivariateT", "MultivariateLaplace"])
def test_kinks_along_both_axes(name, k):
    law = f"x, y ~ {name}({MATRIX}{', 4' * (name == 'MultivariateT')})"
    found = ml.solve(ml.derive(LOSS, law), k)
    start = math.log(found.theta_bar)
    expected = minimize_scalar(
        lambda u: (k + cgf(math.exp(u), name)) / math.exp(u), (start - 0.1, start + 0.1), tol=1e-8
    ).fun
    assert found.regime == "generic"
    assert abs(found.max_loss - expected) <= found.error + 1e-12 < 1e-9


def test_the_mean_and_a_tiny_k():
    """Each margin is Student's t, whose mean distance from its centre is 1 with four degrees."""
    d = ml.derive("-Abs(x) - 2*Abs(y - 1)", "x, y ~ MultivariateT([0, 1], [[1, 0.5], [0.5, 4]], 4)")
    at_zero, tiny = ml.solve(d, [0, 1e-14]).max_loss
    assert at_zero == pytest.approx(-5, abs=1e-10)
    # The loss has a standard deviation between those of its larger term and of both in step.
    assert 4 <= (tiny + 5) / math.sqrt(2e-14) <= 5


def test_no_number_for_a_mean_that_is_infinite():
    d = ml.derive("-x^2 - Abs(y)", "x, y ~ MultivariateT([0, 0], [[1, 0.2], [0.2, 1]], 1.5)")
    with pytest.raises(ml.UndecidedError, match="does not exist"):
        ml.solve(d, 0)


@pytest.mark.slow
def test_a_square_in_one_of_two_normals_where_the_other_cannot_follow_it_down():
    """Upwards y keeps its variance of 2, and the pull of −3y leaves Λ′ finite at θ_max = 1/4."""
    loss, law = "y^2 - 3*y - exp(-x)", "x, y ~ MultivariateNormal([0, 0], [[1, 0.5], [0.5, 2]])"
    y, w = gauss(np.arange(-60.0, 70))
    z, v = gauss(np.arange(-12.0, 40))
    x = y[:, None] / 4 + math.sqrt(7 / 8) * z
    given_y = (v * stats.norm.pdf(z) * np.exp(-np.exp(-x) / 4)).sum(axis=1)
    mass = w * given_y @ np.exp(-3 * y / 4) / math.sqrt(4 * math.pi)
    found = ml.solve(d := ml.derive(loss, law), 400)
    assert (float(d.theta_max), found.regime) == (0.25, "unattained")
    assert found.max_loss == pytest.approx(4 * (400 + math.log(mass)), rel=1e-10)
