"""100,000 values of k on a closed Λ, against lambdify with SciPy's vectorised root finder."""

import numpy as np
import sympy as sp
from scipy.optimize.elementwise import find_root
from timing import best_times, report

import maxloss as ml

K = np.random.default_rng(0).uniform(0.01, 10, 100_000)
# Each with a bracket for θ̄, which the peer needs.
PROBLEMS = [
    ("x", "x ~ Gamma(3, 2)", (1e-3, 0.499)),
    ("x^2/2 - x", "x ~ Normal(1/2, 2)", (1e-3, 0.249)),
    ("x + 2*y - n", "x ~ Normal(0, 1); y ~ Exponential(3); n ~ Poisson(2)", (1e-3, 1.49)),
    ("n", "n ~ Binomial(100, 0.02)", (1e-3, 5)),
    ("Max(x - 1, 0)", "x ~ Normal(0, 1)", (1e-3, 8)),
]


def compare(loss: str, laws: str, bracket: tuple[float, float]) -> None:
    d = ml.derive(loss, laws)
    solver = ml.solver(d)
    gap, slope = (
        sp.lambdify([ml.theta, ml.k], formula.rewrite(sp.erfc), "scipy", cse=True)
        for formula in (d.k_equation.lhs - ml.k, d.cgf_prime)
    )

    def peer() -> np.ndarray:
        return slope(find_root(gap, bracket, args=(K,), tolerances={"xrtol": 1e-12}).x, K)

    np.testing.assert_allclose(solver(K).max_loss, peer(), rtol=1e-11, atol=1e-12)
    own, theirs = best_times(lambda: solver(K), peer, calls=3)
    report(f"{loss}, {laws[:36]}: times faster", theirs / own, at_least=10)


if __name__ == "__main__":
    for problem in PROBLEMS:
        compare(*problem)
