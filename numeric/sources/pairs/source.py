"""The tilted law on a product of two rules, whose panels are split until it is resolved."""

from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.numeric.base.panels import GAUSS_GAIN, Panels, gauss_rule
from maxloss.numeric.compiled.balls import Balls
from maxloss.numeric.compiled.nodes import Variable, first_panels, halved, real_nodes
from maxloss.numeric.compiled.sampled import hidden_mass
from maxloss.numeric.solver.interface import Landmarks, Source, Tilt
from maxloss.numeric.sources.normals.tilting import tilted
from maxloss.numeric.sources.pairs.problem import Pair, Piece

_BALLS, _NODES = Balls(FLOATS), 20
_TOLERANCE, _LARGEST_ERROR = 1e-12, 1e-3
_MOST_ROUNDS, _MOST_POINTS = 40, 4_000_000
# In the logarithm of the distance from an anchor. Its square must stay within floats.
_FARTHEST = 300.0
# A loss below this has overflowed, and its square must not.
_LOWEST = -1e150
# Below this, θΛ′ − Λ cancels too far to be taken as a difference.
_SMALL_ENTROPY = 1e-3


class _Axis(NamedTuple):
    """A rule in one factor, with `_NODES` nodes for each panel in turn."""

    panels: Panels
    points: Array
    log_weights: Array
    losses: Array

    @classmethod
    def on(cls, pieces: list[Piece], panels: Panels) -> "_Axis":
        panels = panels.select(np.lexsort((panels.start, panels.piece)))
        distance, weights = real_nodes(_BALLS, panels, gauss_rule(_NODES, FLOATS))
        which = np.repeat(panels.piece, _NODES)
        anchors, widths = np.array([piece[:2] for piece in pieces])[which].T
        offsets = widths * _BALLS.plain(distance).mid
        points, losses = anchors + offsets, np.empty(len(which))
        for number, piece in enumerate(pieces):
            losses[which == number] = piece.term(points[which == number])
        log_weights = np.log(weights.ravel() * abs(offsets))
        return cls(panels, points, log_weights, np.maximum(losses, _LOWEST))


def _panel_errors(terms: Array) -> Array:
    """For each panel of the first axis, as a share of the total."""
    rule, (rows, columns) = gauss_rule(_NODES, FLOATS), (n // _NODES for n in terms.shape)
    by_panel = terms.reshape(rows, _NODES, -1)
    unresolved, masses = (
        part.sum(axis=1).reshape(rows, columns, _NODES).sum(axis=2)
        for part in (abs(rule.last_modes.T @ by_panel), by_panel)
    )
    shares = np.minimum(unresolved / np.where(masses > 0, masses, 1), 1)
    return (masses * shares**GAUSS_GAIN).sum(axis=1) / masses.sum()


def _unseen(axis: _Axis, logs: Array) -> Array:
    """For each panel of the first axis, the share that a peak between its nodes might have."""
    heights = logs.max(axis=1).reshape(-1, _NODES)
    noise = 4 * FLOATS.eps * abs(heights)
    return np.exp(np.minimum(hidden_mass(_BALLS, axis.panels, heights, noise, False)[0], 0))


class PairSource(Source):
    """For the θ at which tail analysis has shown Λ finite. It keeps its panels from θ to θ."""

    def __init__(self, pair: Pair) -> None:
        self._pair = pair
        first = [first_panels(np.array([p.is_bounded for p in own])) for own in pair.pieces]
        self._use(first)

    @np.errstate(all="ignore")
    def _use(self, panels: list[Panels]) -> None:
        x, y = self._axes = list(map(_Axis.on, self._pair.pieces, panels))
        log_density = self._pair.log_density(x.points[:, None], y.points)
        self._log_probs = log_density + x.log_weights[:, None] + y.log_weights

    @cached_property
    def _spread(self) -> float:
        """The mean deviation within the bulk of the law."""
        probs, spread = np.exp(self._log_probs), 0.0
        for axis, marginal in zip(self._axes, (probs.sum(axis=1), probs.sum(axis=0)), strict=True):
            low, high = np.quantile(
                axis.losses, [0.1, 0.9], weights=marginal, method="inverted_cdf"
            )
            spread += (high - low) / 2
        return float(spread) or np.nan

    def landmarks(self) -> Landmarks:
        return Landmarks(np.nan, self._spread, np.inf, np.nan, np.nan)

    @np.errstate(all="ignore")
    def tilt(self, theta: Array, rows: Array) -> Tilt:
        mean, entropy, slope, *errors = np.array([self._resolved(float(t)) for t in theta]).T
        return Tilt(mean, entropy, slope, None, *errors)

    def _resolved(self, theta: float) -> tuple[float, ...]:
        for rounds in count(1):
            found, errors = self._at(theta)
            panels = [axis.panels for axis in self._axes]
            rough = [(e > _TOLERANCE) & _can_split(p) for e, p in zip(errors, panels, strict=True)]
            is_spent = rounds == _MOST_ROUNDS or self._log_probs.size > _MOST_POINTS
            if is_spent or not any(split.any() for split in rough):
                break
            self._use(list(map(_refined, panels, rough)))
        return found if sum(e.sum() for e in errors) < _LARGEST_ERROR else (np.nan,) * 5

    def _at(self, theta: float) -> tuple[tuple[float, ...], list[Array]]:
        """The fields of a `Tilt`, and the relative error that each panel of each axis causes."""
        x, y = self._axes
        logs = self._log_probs + (theta * x.losses)[:, None] + theta * y.losses
        peak = logs.max()
        probs = np.exp(logs - peak)
        probs /= (total := probs.sum())
        cgf = peak + np.log(total)
        marginals = probs.sum(axis=1), probs.sum(axis=0)
        means = [p @ axis.losses for p, axis in zip(marginals, self._axes, strict=True)]
        size = sum(p @ abs(axis.losses) for p, axis in zip(marginals, self._axes, strict=True))
        deviations = (x.losses - means[0])[:, None] + (y.losses - means[1])
        # At θ = 0 the variance may not exist, so the weight grows only like the loss.
        moments = probs * (deviations**2 if theta else np.hypot(deviations, size))
        variance, mean = moments.sum(), sum(means)
        terms = probs + moments / (variance or 1)
        errors = [
            np.maximum(_panel_errors(part), _unseen(axis, heights - cgf))
            for axis, part, heights in ((x, terms, logs), (y, terms.T, logs.T))
        ]
        error = 2 * sum(e.sum() for e in errors) + 64 * FLOATS.eps
        rounding, entropy = 8 * FLOATS.eps * size, theta * mean - cgf
        if not theta:
            return (mean, 0.0, 0.0, error * variance + rounding, 0.0), errors
        slope, std = theta**2 * variance, np.sqrt(variance)
        if entropy < _SMALL_ENTROPY and abs(np.exp(self._log_probs).sum() - 1) < error:
            entropy = float(tilted(self._log_probs.ravel(), theta * deviations.ravel()).entropy[0])
            entropy_error = 2 * error * entropy + theta**2 * std * rounding
            return (mean, entropy, slope, 2 * error * std + rounding, entropy_error), errors
        entropy_error = error * (1 + theta * std) + theta * rounding
        return (mean, entropy, slope, error / theta + rounding, entropy_error), errors


def _can_split(panels: Panels) -> Array:
    return panels.can_split() & (np.minimum(abs(panels.start), abs(panels.end)) < _FARTHEST / 2)


def _refined(panels: Panels, split: Array) -> Panels:
    return panels.select(~split).followed_by(halved(panels.select(split), Variable.REAL))
