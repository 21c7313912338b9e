"""A quadratic loss in 2,000 normal factors, against the two factorisations that it needs."""

import numpy as np
from timing import best_times, report

import maxloss as ml

SIZE = 2000

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    root, quadratic = rng.normal(size=(2, SIZE, SIZE)) / SIZE**0.5
    cov, quadratic = root @ root.T + np.eye(SIZE), quadratic + quadratic.T
    mean, linear = rng.normal(size=(2, SIZE))

    def ours() -> float:
        loss = ml.QuadraticLoss(mean, cov, linear=linear, quadratic=quadratic)
        return ml.solve(loss, 4.6).max_loss

    own, floor = best_times(
        ours, lambda: (np.linalg.cholesky(cov), np.linalg.eigh(quadratic)), repeats=3
    )
    report(f"{SIZE:,} factors: time over one Cholesky and one eigh", own / floor, at_most=2)
