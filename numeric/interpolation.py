"""Many values of k at once: solve at a few, and interpolate where that is shown to be exact."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from maxloss.numeric.arithmetic import Array
from maxloss.numeric.roots import GENERIC, Roots, no_roots

_DEGREE = 10
_WIDTH = 0.5
_TOLERANCE = 5e-13
_LEAST_POINTS = 3 * _DEGREE
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(n + 1)[n]), (0, _DEGREE - n)) for n in range(_DEGREE + 1)]
)


def _fitted(values: Array) -> tuple[Array, Array, Array]:
    """For each panel: a reference value, the series of log(value/reference), and its error."""
    reference = values[:, _DEGREE // 2]
    constant = np.all(values == reference[:, None], axis=1)
    series = np.where(constant[:, None], 0, np.log(values / reference[:, None])) @ _TO_CHEBYSHEV.T
    error = abs(series[:, -2:]).sum(axis=1)
    return (
        reference,
        series,
        np.where(constant | np.all(abs(values) > 1e-300, axis=1), error, np.inf),
    )


def _evaluated(reference: Array, series: Array, panel: Array, position: Array) -> Array:
    # Trailing terms below the tolerance cost time and add nothing.
    tails = np.cumsum(abs(series).max(axis=0)[::-1])[::-1]
    size = max(int(np.sum(tails > _TOLERANCE / 10)), 1)
    powers = np.ascontiguousarray((series[:, :size] @ _TO_POWERS[:size, :size]).T)
    total, term = powers[-1].take(panel), np.empty(len(panel))
    for weights in powers[-2::-1]:
        total *= position
        total += weights.take(panel, out=term, mode="clip")
    np.exp(total, out=total)
    total *= reference.take(panel, out=term, mode="clip")
    return total


def interpolated(
    solve: Callable[[Array], Roots], k: Array, k_max: float, width: float = _WIDTH
) -> Roots:
    """The same as `solve(k)`. MaxLoss and θ̄ are smooth in log k, or in log k/(k_max − k)."""
    limited = np.isfinite(k_max)
    with np.errstate(all="ignore"):
        position = np.log(k / (k_max - k) if limited else k) / width
    if len(k) < 10 * _LEAST_POINTS or not (inside := np.isfinite(position)).any():
        return solve(k)
    if not inside.all():
        return _in_two_parts(
            inside, interpolated(solve, k[inside], k_max, width), solve(k[~inside])
        )
    floors = np.floor(position)
    first = floors.min()
    if floors.max() - first > 100 * len(k):
        return solve(k)
    panel = (floors - first).astype(np.intp)
    crowded = np.bincount(panel) >= _LEAST_POINTS
    if not crowded.any():
        return solve(k)
    odds = np.exp((np.flatnonzero(crowded)[:, None] + first + (_NODES + 1) / 2) * width).ravel()
    nodes = solve(k_max * odds / (1 + odds) if limited else odds)
    loss, theta, regime, error, theta_error = (part.reshape(-1, _DEGREE + 1) for part in nodes)
    with np.errstate(all="ignore"):
        fits = [_fitted(loss), _fitted(theta)]
    exact = (
        np.all(regime == GENERIC, axis=1)
        & (fits[0][2] < _TOLERANCE)
        & (fits[1][2] < 4 * _TOLERANCE)
    )
    served = crowded.copy()
    served[crowded] = exact
    covered = served[panel] if not served[np.bincount(panel) > 0].all() else None
    if covered is not None:
        if not covered.any():
            return solve(k) if width < _WIDTH / 50 else interpolated(solve, k, k_max, width / 8)
        panel, position, floors = panel[covered], position[covered], floors[covered]
    panel = (np.cumsum(served) - 1).take(panel)
    position = 2 * (position - floors) - 1
    max_loss, root = (
        _evaluated(ref[exact], series[exact], panel, position) for ref, series, _ in fits
    )
    bound = (2 * error.max(axis=1) + _TOLERANCE * abs(loss).max(axis=1))[exact].take(panel)
    root_bound = np.broadcast_to(2 * theta_error[exact].max() + 4 * _TOLERANCE, panel.shape)
    roots = Roots(max_loss, root, np.zeros(len(panel), np.int8), bound, root_bound.copy())
    if covered is None:
        return roots
    rest = k[~covered]
    return _in_two_parts(
        covered,
        roots,
        solve(rest) if width < _WIDTH / 50 else interpolated(solve, rest, k_max, width / 8),
    )


def _in_two_parts(mask: Array, inside: Roots, outside: Roots) -> Roots:
    roots = no_roots(len(mask))
    roots.put(mask, inside)
    roots.put(~mask, outside)
    return roots
