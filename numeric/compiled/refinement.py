"""Splitting panels until their sum is known to the digits asked for."""

from collections.abc import Callable
from itertools import count

import numpy as np

from maxloss.numeric.base.arithmetic import Array, mask
from maxloss.numeric.base.panels import Panels
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.logsum import Terms, Total, joined, log_sum, spread_to
from maxloss.numeric.compiled.nodes import Variable, halved
from maxloss.numeric.compiled.sampled import SampledPanels, TermsAt, floats, hidden_mass, sample

_MOST_ROUNDS = 120
_MOST_NODES_IN_FLOATS, _MOST_NODES_IN_MPMATH = 6_000_000, 150_000
# Beyond this, rounding noise is being taken for peaks.
_MOST_NODES_EACH = 40_000
# In the logarithm of the distance from an anchor.
_FARTHEST = 1e6
_FARTHEST_COUNT = 1e300
# In the logarithm: the second moment may have this much more error than the integral, and a panel
# this far below the tolerance is left out of the sum.
_SECOND_MOMENT_SLACK, _NEGLIGIBLE = 2, 8
# A sum with a larger relative error is NaN.
_LARGEST_ERROR = 1e-3
# In the logarithm. Half of one this low is a bound that no rounding upsets.
_FAINT = -1e6


def _against_total(
    balls: Balls, masses: Array, owner: Array, size: int
) -> Callable[[Array], Array]:
    """A function that turns a logarithm into that of its ratio to its owner's total."""
    top = np.full(size, -np.inf, dtype=masses.dtype)
    np.maximum.at(top, owner, masses)
    top = balls.where(top == -np.inf, 0, top)[owner]
    total = np.log(np.maximum(np.bincount(owner, np.exp(floats(masses - top)), size), 1))[owner]

    def share(values: Array) -> Array:
        shares = floats(values - top) - total
        return np.where(shares == shares, shares, np.inf)

    return share


def _most_nodes(balls: Balls, size: int, counting: bool) -> int:
    if not balls.in_floats:
        return _MOST_NODES_IN_MPMATH
    return (
        _MOST_NODES_IN_FLOATS if counting else min(_MOST_NODES_IN_FLOATS, _MOST_NODES_EACH * size)
    )


def refined_total(
    balls: Balls,
    terms_at: TermsAt,
    panels: Panels,
    owners: Array,
    anchors: Array,
    size: int,
    variable: Variable,
) -> Total:
    """One total for each of `size` owners. `owners` and `anchors` are indexed by piece."""
    counting = variable.counts
    if not len(panels.piece):
        zero = spread_to(balls, balls.exact(0), (size,))
        return Total(zero, zero._replace(mid=zero.mid - np.inf), zero, zero)

    def sampled_on(panels: Panels) -> SampledPanels:
        by_anchor = panels.select(np.argsort(anchors[panels.piece], kind="stable"))
        return sample(balls, terms_at, by_anchor, variable)

    tolerance, sampled = -np.log(10) * (balls.integral_digits + 1), sampled_on(panels)
    for rounds in count(1):
        piece, start, _ = sampled.panels
        sampled = sampled.select(np.lexsort((start, piece, owners[piece])))
        panels, owner = sampled.panels, owners[sampled.panels.piece]
        share, second = (_against_total(balls, sampled.masses[:, i], owner, size) for i in (0, 1))
        hidden, unknown = map(share, hidden_mass(balls, *sampled[:3], counting))
        error = np.maximum(share(sampled.errors[:, 0]), hidden)
        second_error = second(sampled.errors[:, 1])
        nearest = np.minimum(abs(panels.start), abs(panels.end))
        is_in_reach = nearest < (_FARTHEST_COUNT if counting else _FARTHEST)
        is_rough = np.maximum(error, second_error - _SECOND_MOMENT_SLACK) > tolerance
        split = is_rough & panels.can_split() & is_in_reach
        is_spent = rounds == _MOST_ROUNDS or sampled.heights.size > _most_nodes(
            balls, size, counting
        )
        if is_spent or not split.any():
            break
        sampled = sampled.select(~split).followed_by(
            sampled_on(halved(panels.select(split), variable))
        )

    left = np.maximum(np.maximum(error, unknown), np.where(split, second_error, -np.inf))
    arithmetic, relative_error = balls.arithmetic, balls.arithmetic.array(np.zeros(size))
    np.add.at(relative_error, owner, arithmetic.exp(arithmetic.array(np.minimum(left, 10))))
    shares = np.maximum(share(sampled.masses[:, 0]), second(sampled.masses[:, 1]))
    matters = shares > tolerance - _NEGLIGIBLE
    total = _add_up(balls, sampled.select(matters), owner[matters], size, relative_error)
    if not balls.in_floats or sampled.masses[:, 0].max() > _FAINT:
        return total
    ceilings = np.full(size, -np.inf)
    np.maximum.at(ceilings, owner, sampled.masses[:, 0] / 2)
    return _bounded_if_faint(balls, total, ceilings)


def _add_up(
    balls: Balls, sampled: SampledPanels, owner: Array, size: int, relative_error: Array
) -> Total:
    known = mask(abs(sampled.heights) < np.inf)
    # An owner with nothing to add still needs a group, so each gets one empty term.
    empty = spread_to(balls, balls.exact(0), (size,))
    group = np.concatenate([np.broadcast_to(owner[:, None], known.shape)[known], np.arange(size)])
    order = np.argsort(group, kind="stable")
    terms = Terms(*(joined([field.select(known), empty]).select(order) for field in sampled.terms))
    total = log_sum(balls, terms, group[order], relative_error)
    failed = mask(relative_error > _LARGEST_ERROR)
    return Total(*(part._replace(mid=balls.where(failed, np.nan, part.mid)) for part in total))


def _bounded_if_faint(balls: Balls, total: Total, ceilings: Array) -> Total:
    """An integral too faint for floats to resolve keeps a bound, so that a sum can leave it out."""
    is_faint = ~(total.value.rad < 1) | np.isnan(total.value.mid + total.entropy.mid)
    is_faint &= (ceilings < _FAINT) & (ceilings > -np.inf)
    unknown = Ball(np.nan, np.nan)
    bounds = Total(Ball(0.0, 1.0, ceilings), Ball(2 * ceilings, -ceilings), unknown, unknown)
    return Total(*(balls.choose(is_faint, *pair) for pair in zip(bounds, total, strict=True)))
