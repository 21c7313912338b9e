"""`Samples` against skfolio's EVaR, the fastest peer. Needs `pip install skfolio`."""

import math
import warnings

import numpy as np
from skfolio.measures import evar
from threadpoolctl import threadpool_limits
from timing import best_times, peak_bytes, report

import maxloss as ml


def compare(law: str, size: int, k: float, at_least: float) -> None:
    losses = getattr(np.random.default_rng(0), law)(size=size)
    returns, confidence = -losses, -math.expm1(-k)

    def ours() -> float:
        return ml.solve(ml.Samples(losses), k).max_loss

    def theirs() -> float:
        return evar(returns, confidence)

    if not math.isclose(ours(), theirs(), rel_tol=1e-11):
        raise SystemExit(f"The answers differ: {ours()} and {theirs()}")
    own, peer = best_times(ours, theirs, repeats=25, calls=max(50_000 // size, 1))
    report(
        f"{size:,} {law} samples, k = {k}: times faster than skfolio", peer / own, at_least=at_least
    )


def memory(size: int) -> None:
    losses = np.random.default_rng(0).normal(size=size)
    peak = peak_bytes(lambda: ml.solve(ml.Samples(losses), 4.6).worst_case.weights)
    report(f"{size:,} samples: extra memory over the input's", peak / losses.nbytes, at_most=4)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ml.MaxLossWarning)
    # Idle BLAS threads spin on after a call, which would be charged to the next rival.
    threadpool_limits(1)
    for size, target in ((1_000_000, 6), (1_000, 1)):
        for law in ("normal", "lognormal"):
            for k in (0.1, 2, 4.6):
                compare(law, size, k, target)
    memory(10**6)
    memory(10**7)
