"""Where the panels of an integral or a sum lie, and their nodes.

A panel belongs to a half-piece: the stretch from an anchor to halfway to the next one, or to
infinity. It is an interval of s, and its nodes lie at distance width · exp(s) from the anchor, so
that every scale and every power singularity is within reach. A panel with an infinite end is a
stub.
"""

from enum import Enum, auto

import numpy as np

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.base.panels import PanelRule, Panels
from maxloss.numeric.compiled.balls import Ball, Balls

_BOUNDED_EDGES = np.array([-np.inf, -3.0, 0.0])
_UNBOUNDED_EDGES = np.array([-np.inf, -1.0, 2.0, 7.0, np.inf])
INTEGER_BLOCK = 24
# From here on a slowly varying sum is its integral, to a relative error of about 1/n².
_FAR_COUNT, _LAST_COUNT = 2.0**30, 1e300


class Variable(Enum):
    REAL = auto()
    COUNT = auto()
    SMOOTH_COUNT = auto()
    """A count whose summand is smooth between whole numbers too, so that Gauss's rule applies."""

    @property
    def counts(self) -> bool:
        return self != Variable.REAL


def first_panels(bounded: Array) -> Panels:
    inner = Panels.between(_BOUNDED_EDGES, np.flatnonzero(bounded))
    return inner.followed_by(Panels.between(_UNBOUNDED_EDGES, np.flatnonzero(~bounded)))


def halved(panels: Panels, variable: Variable) -> Panels:
    """Each panel in two. A stub gives up a stretch that grows with its distance from zero."""
    _, start, end = panels
    with np.errstate(invalid="ignore", over="ignore"):
        cut = np.floor((start + end) / 2) if variable.counts else (start + end) / 2
        step = INTEGER_BLOCK if variable.counts else 3.0
        growth = 3 if variable == Variable.SMOOTH_COUNT else 1
        cut = np.where(start == -np.inf, end - np.maximum(step, abs(end)), cut)
        cut = np.where(end == np.inf, start + np.maximum(step, growth * abs(start)), cut)
        if variable == Variable.SMOOTH_COUNT:
            middle = np.where(end == np.inf, start**1.5, np.sqrt(start) * np.sqrt(end))
            far = np.floor(np.clip(middle, start, np.maximum(_LAST_COUNT, start * 2)))
            cut = np.where(is_far_and_wide(panels), far, cut)
    return panels.split(cut)


def is_far_and_wide(panels: Panels) -> Array:
    """Panels of a smooth sum that are integrated in log n, as a power tail needs."""
    return (panels.start >= _FAR_COUNT) & (panels.end > 8 * panels.start)


def logarithmic_nodes(panels: Panels, rule: PanelRule) -> tuple[Array, Array]:
    start, end = (np.log(edge - 0.5)[:, None] for edge in panels[1:])
    nodes = np.exp(start + (end - start) * rule.nodes)
    return nodes, nodes * (end - start) * rule.weights


def real_nodes(balls: Balls, panels: Panels, rule: PanelRule) -> tuple[Ball, Array]:
    """exp(s) at the nodes, in rising order, and the weights against ds."""
    arithmetic = balls.arithmetic
    near, far = (np.isinf(edge)[:, None] for edge in panels[1:])
    exact = np.asarray if balls.in_floats else lambda v: arithmetic.each(arithmetic.context.mpf, v)
    start, end = (exact(np.where(np.isinf(edge), 0, edge))[:, None] for edge in panels[1:])
    # A stub is linear in the distance, or in its reciprocal.
    logs, stub_weights = arithmetic.log(rule.nodes), rule.weights / rule.nodes
    s = np.where(
        near, end + logs, np.where(far, start - logs[::-1], start + (end - start) * rule.nodes)
    )
    weights = np.where(
        near, stub_weights, np.where(far, stub_weights[::-1], (end - start) * rule.weights)
    )
    distance = balls.exp(Ball(s.ravel(), 2 * arithmetic.eps * abs(s.ravel())))
    return distance, weights


def integer_nodes(panels: Panels) -> tuple[Array, Array]:
    """Every integer of a short panel; for a longer one, a sample with the counts it stands for."""
    _, start, end = (part[:, None] for part in panels)
    j = np.arange(INTEGER_BLOCK)
    with np.errstate(invalid="ignore"):
        stride = np.maximum((end - start - 1) / (INTEGER_BLOCK - 1), 1)
        # Towards infinity the sample thins out, doubling its reach every four nodes.
        reach = np.floor(np.maximum(abs(start), INTEGER_BLOCK) * (2 ** (j / 4) - 1))
        nodes = np.where(end == np.inf, start + reach, start + np.round(stride * j))
        counts = np.where(end == np.inf, np.gradient(reach, axis=1), stride * (nodes < end))
    return np.minimum(nodes, end - 1), counts
