"""θ_max, ess sup and k_max of random sums, each from an argument by hand."""

import math

import pytest
import sympy as sp
from scipy import stats

import maxloss as ml

R = sp.Rational


@pytest.mark.parametrize(
    ("loss", "law", "theta_max"),
    [
        # Zeta(4) has moments below the third, and the sum is about as large as the count.
        ("2*log(1 + s)", "RandomSum(Zeta(4), Uniform(0, 1))", R(3, 2)),
        ("log(1 + s)", "RandomSum(Zeta(4), Pareto(1, 2))", 2),
        # n jumps of index 1/2 sum to about n².
        ("log(1 + s)", "RandomSum(Zeta(1.8), Pareto(1, 0.5))", R(2, 5)),
        # Without a drift, the square of the sum is about as large as the count.
        ("log(1 + s^2)", "RandomSum(Zeta(4), Uniform(-1, 1))", 3),
        # Many jumps lead to the right, so on the left only a single one counts.
        ("log(1 + Max(-s, 0))", "RandomSum(Zeta(3), Affine(StudentT(5), 1, 1))", 5),
        ("sqrt(s)", "RandomSum(YuleSimon(3), Uniform(0, 1))", 0),
        ("s", "RandomSum(Zeta(4), Nakagami(2, 1))", 0),
        # Up to here the jump's Λ = θ²/2 − θ is not positive.
        ("s", "RandomSum(Zeta(4), Normal(-1, 1))", 2),
        # The tail of three such jumps is that of a normal with variance 3.
        ("s^2", "RandomSum(Binomial(3, 0.5), HalfNormal(1))", R(1, 6)),
        ("s^2", "RandomSum(Geometric(0.5), Uniform(0, 1))", 0),
        # One jump in a stable law's tail.
        ("log(1 + s^2)", "Stable(1.5, 0.3, 1, 0)", R(3, 4)),
    ],
)
def test_theta_max(loss, law, theta_max):
    assert float(ml.derive(loss, f"s ~ {law}").theta_max) == pytest.approx(theta_max, abs=1e-14)


@pytest.mark.slow
def test_a_geometric_sum_less_a_logarithm_has_an_edge():
    """Half of the time there is no jump, and otherwise the sum is exponential with mean 2."""
    law = "s ~ RandomSum(Geometric(0.5) - 1, GeneralizedGamma(1, 1, 1))"
    found = ml.solve(ml.derive("s - 16*log(1 + s)", law), 3)
    assert (found.regime, found.theta_bar) == ("unattained", pytest.approx(0.5))
    assert found.max_loss == pytest.approx(2 * (3 + math.log(1 / 2 + 1 / 28)), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "law", "ess_sup", "chance"),
    [
        # 1 is no sum of 2 to 5, and 2 is nearer to 1.1 than 0.
        ("-(s - 1.1)^2", "CompoundPoisson(2, DiscreteUniform(2, 5))", R(-81, 100), math.e**-2 / 2),
        # Of 4 and 7 no sum is 17, and 16 is four times 4.
        (
            "-Abs(s - 16.9)",
            "CompoundPoisson(1, Discrete([4, 7], [0.5, 0.5]))",
            R(-9, 10),
            1 / 384 / math.e,
        ),
        ("Min(s, 3)", "Hermite(1, 2)", 3, 1 - 4.5 * math.e**-3),
        (
            "-Abs(s + 3)",
            "RandomSum(Binomial(2, 0.5), Skellam(1, 2))",
            0,
            stats.skellam.pmf(-3, 1, 2) / 2 + stats.skellam.pmf(-3, 2, 4) / 4,
        ),
    ],
)
def test_the_top_of_a_sum_of_whole_jumps(loss, law, ess_sup, chance):
    d = ml.derive(loss, f"s ~ {law}")
    regimes = ml.solve(d, [-math.log(chance) * share for share in (1 - 1e-7, 1 + 1e-7)]).regime
    assert d.ess_sup == ess_sup
    assert regimes.tolist() == ["generic", "saturated"]


def test_a_heavy_count_of_falling_jumps_has_an_edge_at_which_lambda_is_zero():
    found = ml.solve(ml.derive("s", "s ~ RandomSum(Zeta(4), Normal(-1, 1))"), 9)
    assert (found.regime, found.max_loss) == ("unattained", pytest.approx(9 / 2, rel=1e-11))


def test_the_mean_of_a_square():
    """The sum has the mean 2 · 3.5 and the variance 2 · 13.5."""
    d = ml.derive("-(s - 1)^2", "s ~ CompoundPoisson(2, DiscreteUniform(2, 5))")
    assert ml.solve(d, 0).max_loss == pytest.approx(-63, rel=1e-11)
