"""What an integrand's values on some panels say of its mass and of the rule's error.

Masses, errors and heights are logarithms, as an integrand may leave the range of floats.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from maxloss.numeric.base.arithmetic import Array, mask
from maxloss.numeric.base.panels import GAUSS_GAIN, Panels, counting_rule, gauss_rule
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.logsum import Terms, joined, spread_to
from maxloss.numeric.compiled.nodes import (
    INTEGER_BLOCK,
    Variable,
    integer_nodes,
    is_far_and_wide,
    logarithmic_nodes,
    real_nodes,
)

TermsAt = Callable[[Array, Ball], Terms]
"""The integrand in these pieces, at these distances from their anchors."""

_USUAL_NODES = 24
# Rounding shows in the last Legendre coefficients up to about this many times its own size.
_NOISE_GAIN = 20
# A fall of this much in the logarithm from one node to the next may hide a peak.
_STEEP = 3.0


class SampledPanels(NamedTuple):
    panels: Panels
    heights: Array
    """Of |integrand| at the nodes."""
    noise: Array
    """The relative rounding error at the nodes."""
    masses: Array
    """Of the integrand, and of the integrand times the squared loss."""
    errors: Array
    terms: Terms

    def select(self, index: Any) -> "SampledPanels":
        terms = Terms(*(field.select(index) for field in self.terms))
        heights, noise, masses, errors = (part[index] for part in self[1:5])
        return SampledPanels(self.panels.select(index), heights, noise, masses, errors, terms)

    def followed_by(self, other: "SampledPanels") -> "SampledPanels":
        heights, noise, masses, errors = map(
            np.concatenate, zip(self[1:5], other[1:5], strict=True)
        )
        terms = Terms(*(joined(list(pair)) for pair in zip(self.terms, other.terms, strict=True)))
        panels = self.panels.followed_by(other.panels)
        return SampledPanels(panels, heights, noise, masses, errors, terms)


def floats(values: Any) -> Array:
    return np.asarray(values).astype(float)


def _relative_noise(balls: Balls, terms: Terms) -> Array:
    weight = terms.weight
    noise = terms.value.rad + balls.arithmetic.divide(weight.rad, abs(weight.mid) + weight.rad)
    return np.nan_to_num(floats(noise), nan=np.inf)


def _gauss_errors(balls: Balls, modes: Array, moments: Array, noise: Array) -> Array:
    """Relative to the masses. A panel that is resolved down to its rounding has none."""
    sums = abs(moments).sum(axis=2)
    unresolved = balls.arithmetic.divide(abs(moments @ modes).sum(axis=2), sums)
    weighted_noise = floats(abs(moments[:, 0])) * np.minimum(noise, 1e300)
    is_noise = floats(unresolved[:, 0]) < _NOISE_GAIN * weighted_noise.sum(axis=1) / floats(
        sums[:, 0]
    )
    errors = np.minimum(GAUSS_GAIN * balls.arithmetic.log(unresolved), 0)
    return balls.where(is_noise[:, None] | mask(sums == 0), -np.inf, errors)


def _nodes(balls: Balls, panels: Panels, variable: Variable) -> tuple[Ball, Array, Array | None]:
    """Distances, weights, and the map to the last modes; NaN for a panel with no Gauss rule."""
    arithmetic = balls.arithmetic
    if not variable.counts:
        digits = balls.integral_digits
        rule = gauss_rule(min(2 * digits + 2, max(_USUAL_NODES, digits + 4)), arithmetic)
        return *real_nodes(balls, panels, rule), rule.last_modes
    nodes, weights = map(arithmetic.array, integer_nodes(panels))
    if variable == Variable.COUNT:
        return Ball(nodes.ravel(), 0.0), weights, None
    modes = np.full((*weights.shape, 2), np.nan)
    is_long = (panels.width > 2 * INTEGER_BLOCK) & (panels.end < np.inf)
    if (is_far := is_long & is_far_and_wide(panels)).any():
        rule = gauss_rule(INTEGER_BLOCK, arithmetic)
        nodes[is_far], weights[is_far] = logarithmic_nodes(panels.select(is_far), rule)
        modes[is_far] = rule.last_modes
    for width in np.unique(panels.width[is_long & ~is_far]):
        rule, here = counting_rule(INTEGER_BLOCK, width), (panels.width == width) & ~is_far
        nodes[here], weights[here] = panels.start[here, None] + rule.nodes, width * rule.weights
        modes[here] = rule.last_modes
    return Ball(nodes.ravel(), 0.0), weights, modes


def sample(balls: Balls, terms_at: TermsAt, panels: Panels, variable: Variable) -> SampledPanels:
    arithmetic = balls.arithmetic
    distance, weights, modes = _nodes(balls, panels, variable)
    flat = terms_at(np.repeat(panels.piece, weights.shape[1]), distance)
    terms = Terms(*(Ball(*(p if p is None else p.reshape(weights.shape) for p in f)) for f in flat))

    sizes = balls.log_size(terms.weight)
    is_zero = (sizes == -np.inf) | (terms.value.mid == -np.inf)
    heights = balls.where(is_zero, -np.inf, sizes + terms.value.mid)
    known = balls.where(heights < np.inf, heights, -np.inf)
    top = known.max(axis=1, keepdims=True)
    top = balls.where(top == -np.inf, 0, top)
    noise = np.where(floats(known - top) > -np.inf, _relative_noise(balls, terms), 0)

    signs = balls.where(terms.weight.mid < 0, -1, 1)
    shares = balls.plain(balls.exp(Ball(known - top, 0.0))).mid * weights * signs
    # θ²E[L²], so that the panels also serve the derivatives in θ.
    squares = (terms.value.mid + terms.entropy.mid) ** 2 + abs(terms.slope.mid)
    squares = balls.where((shares != 0) & (squares < np.inf), squares, 0)
    moments = np.stack([shares, shares * squares], axis=1)
    masses = arithmetic.log(abs(moments).sum(axis=2)) + top
    errors = masses if modes is None else masses + _gauss_errors(balls, modes, moments, noise)
    if variable.counts:
        # A panel that is not listed and has no Gauss rule is only sampled: all may be off.
        errors = balls.where(errors == errors, errors, masses)
        errors = balls.where((panels.width <= INTEGER_BLOCK)[:, None], -np.inf, errors)
    weighted = balls.multiply(terms.weight, Ball(weights, weights * 4 * arithmetic.eps))
    terms = terms._replace(weight=spread_to(balls, weighted, weights.shape))
    return SampledPanels(panels, heights, noise, masses, errors, terms)


def hidden_mass(
    balls: Balls, panels: Panels, heights: Array, noise: Array, counting: bool
) -> tuple[Array, Array]:
    """For each panel, how high an unseen peak could rise, and how high it is next to a NaN.

    The panels must be in order within each piece.
    """
    shape = heights.shape
    heights, piece = heights.ravel(), np.repeat(panels.piece, shape[1])
    is_unknown = ~mask(heights < np.inf)
    heights = balls.where(is_unknown, -np.inf, heights)
    joins = piece[1:] == piece[:-1]
    before = np.concatenate([heights[:1], balls.where(joins, heights[:-1], heights[1:])])
    after = np.concatenate([balls.where(joins, heights[1:], heights[:-1]), heights[-1:]])
    is_peak = mask((heights >= before) & (heights >= after) & (heights > -np.inf))

    summits = np.flatnonzero(is_peak)
    fall = heights[summits] - np.minimum(before[summits], after[summits])
    is_steep = floats(fall) > _STEEP + 4 * (errors := noise.ravel()[summits])
    # A concave logarithm stays below the line through two nodes. Twice the fall allows for a gap
    # on the other side that is twice as long.
    peaks, ceilings = summits[is_steep], (heights[summits] + 2 * fall)[is_steep]
    bounds = np.full(heights.shape, -np.inf, dtype=heights.dtype)
    for step in (0, -1, 1):
        beside = np.clip(peaks + step, 0, len(heights) - 1)
        same = piece[beside] == piece[peaks]
        bounds[beside[same]] = np.maximum(bounds[beside[same]], ceilings[same])
    # Far below the top, rounding levels the heights, and a tie says nothing of a rise.
    is_peak[summits[(errors > 1) & (floats(fall) <= 4 * errors)]] = False
    bounds, is_peak = bounds.reshape(shape).max(axis=1), is_peak.reshape(shape)
    rises_to_infinity = is_peak[:, 0] & (panels.start == -np.inf)
    rises_to_infinity |= is_peak[:, -1] & (panels.end == np.inf)
    bounds = balls.where(rises_to_infinity & (noise.max(axis=1) < np.inf), np.inf, bounds)
    if counting:
        bounds = balls.where(panels.width <= INTEGER_BLOCK, -np.inf, bounds)

    neighbours = balls.where(is_unknown, np.maximum(before, after), -np.inf).reshape(shape)
    is_all_unknown = np.bincount(piece, ~is_unknown) == 0
    return bounds, balls.where(is_all_unknown[panels.piece], np.inf, neighbours.max(axis=1))
