"""The part of a random sum that lies in the power tail of its count or of a whole jump."""

import numpy as np

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.compiled.random_sums.jumps import Measure, gauss_nodes, together

# Narrow at 0, where a sum without drift meets the kinks of the loss.
_HALF_EDGES = np.array([1 / 64, 1 / 8, 1, 3, 5.5, 8.5])
_STANDARD = gauss_nodes(np.concatenate([-_HALF_EDGES[::-1], [0], _HALF_EDGES]), 10)
# Jumps that so many draws hold with less than this probability do not shape their sum.
_RARE = 1e-3


def _cumulants(jumps: Measure, draws: Array) -> tuple[Array, Array, Array]:
    """The first three of one jump. Where they would be infinite, they grow with the draws."""
    values, weights = (part[np.argsort(abs(jumps.values))] for part in jumps)
    beyond = np.maximum.accumulate(np.cumsum(weights[::-1]))
    last = len(values) - 1 - np.minimum(np.searchsorted(beyond, _RARE / draws), len(values) - 1)
    moments = []
    for power in (1, 2, 3):
        sums, sizes = np.cumsum(terms := weights * values**power), np.cumsum(abs(terms))
        has_settled = abs(sums[-1] - sums[last]) < sizes[last] / 10
        moments.append(np.where(has_settled, sums[-1], sums[last]))
    mean, second, third = moments
    return mean, np.maximum(second - mean**2, 0), third - 3 * mean * second + 2 * mean**3


def of_many_jumps(counts: Measure, jumps: Measure) -> Measure:
    """Given so large a count, the sum is normal, with Edgeworth's term for its skewness."""
    n, (z, widths) = counts.values[:, None], _STANDARD
    mean, variance, third = (part[:, None] for part in _cumulants(jumps, counts.values))
    skewness = np.clip(np.nan_to_num(third / variance**1.5 / np.sqrt(n)), -1, 1)
    shares = widths * np.exp(-(z**2) / 2) * (1 + skewness / 6 * (z**3 - 3 * z))
    weights = counts.weights[:, None] * shares / shares.sum(axis=1, keepdims=True)
    least, most = jumps.values.min(initial=np.inf), jumps.values.max(initial=-np.inf)
    sums = np.clip(n * mean + np.sqrt(n * variance) * z, n * least, n * most)
    return Measure(sums.ravel(), weights.ravel())


def with_a_far_jump(probs: Array, near: Measure, far: Measure) -> Measure:
    """Beside it, the other jumps count by their mean and variance. `probs` are the count's."""
    n = np.arange(len(probs))
    if not (rate := probs @ n):
        return together([])
    others, squared = (probs @ (n * (n - 1) ** power) / rate for power in (1, 2))
    mean, second = (near.weights @ near.values**power for power in (1, 2))
    variance = others * (second - mean**2) + (squared - others**2) * mean**2
    shifts = others * mean + np.sqrt(max(variance, 0)) * np.array([-1, 1])
    chance = far.weights.sum()
    share = probs @ -np.expm1(n * np.log1p(-chance)) / chance
    return together([Measure(far.values + shift, far.weights * share / 2) for shift in shifts])
