"""How a credit portfolio's cost grows with the number of distinct obligors."""

from functools import partial

import numpy as np
from timing import best_times, peak_bytes, report

import maxloss as ml

TYPICAL_ROW = np.array([0.01, 0.01, 0.03, 0.08, 0.8, 0.05, 0.015, 0.005])
LOSS_ROW = np.array([0.55, 0.25, 0.1, 0.03, 0, -0.01, -0.02, -0.03])


def worst_probabilities(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    probs = TYPICAL_ROW * rng.lognormal(0, 0.5, (count, 8))
    probs /= probs.sum(axis=1, keepdims=True)
    losses = LOSS_ROW * rng.lognormal(0, 0.7, (count, 1))
    portfolio = ml.CreditPortfolio(probs, losses, loadings=rng.uniform(0.3, 0.6, count))
    return ml.solve(portfolio, 4.6).worst_case.probabilities


if __name__ == "__main__":
    small, large = partial(worst_probabilities, 1_000), partial(worst_probabilities, 10_000)
    small_time, large_time = best_times(small, large, repeats=2)
    report("10,000 obligors in 8 classes: seconds", large_time)
    report("10,000 obligors: time over that of 1,000", large_time / small_time, at_most=12)
    report("10,000 obligors: peak memory in GiB", peak_bytes(large) / 2**30, at_most=1)
