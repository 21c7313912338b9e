"""The regimes and the root of the k-equation, for every kind of source and both arithmetics."""

from typing import Any, NamedTuple

import numpy as np

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic, Array, mask
from maxloss.numeric.solver.interface import Landmarks, Regime, Source
from maxloss.numeric.solver.iteration import Iteration

REGIMES = np.array(list(Regime), dtype=object)
GENERIC, SATURATED, UNATTAINED, INFINITE = range(4)

_FLOAT_DIGITS = 13


class Roots(NamedTuple):
    """Flat arrays over the points. Where no root was found, `max_loss` is NaN."""

    max_loss: Array
    theta: Array
    regime: Array
    """Positions in `REGIMES`."""
    error: Array
    """A bound on the error of `max_loss`."""
    theta_error: Array
    """A bound on the relative error of `theta`."""

    def select(self, index: Any) -> "Roots":
        return Roots(*(part[index] for part in self))

    def put(self, index: Any, other: "Roots") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[index] = theirs

    def missing(self) -> Array:
        return mask(self.max_loss != self.max_loss)

    def scale(self, k: Array, top: Any, spread: Any = np.nan) -> Array:
        """What an error in floats is measured against.

        Where MaxLoss passes through zero that is the spread, unless the top is nearer.
        """
        spread = np.fmax(spread, np.sqrt(2 * FLOATS.array(k)) / self.theta)
        return np.fmax(abs(self.max_loss), np.fmin(spread, abs(top - self.max_loss)))

    def count_landmark_error(self, k: Array, relative: float) -> None:
        """A MaxLoss that needed no root has the error of the landmarks that it was read from."""
        if (read := (self.error == 0) & np.isfinite(self.max_loss)).any():
            # In (k + Λ(θ_max))/θ_max, the two terms may cancel.
            theta = self.theta[read]
            rise = np.divide(
                k[read].astype(float), theta, where=theta > 0, out=np.zeros(len(theta))
            )
            self.error[read] = relative * (abs(self.max_loss[read]) + 2 * rise)

    def settle(self, where: Array, regime: int, max_loss: Array, theta: Array) -> None:
        self.regime[where] = regime
        for mine, theirs in ((self.max_loss, max_loss), (self.theta, theta)):
            mine[where] = np.broadcast_to(theirs, where.shape)[where]


def no_roots(size: int, arithmetic: Arithmetic = FLOATS) -> Roots:
    def filled(value: float) -> Array:
        return np.full(size, arithmetic.number(value))

    return Roots(filled(np.nan), filled(np.nan), np.zeros(size, np.int8), filled(0), filled(0))


def marks_at(marks: Landmarks, arithmetic: Arithmetic, rows: Array) -> Landmarks:
    """One entry for each point."""
    arrays = (arithmetic.array(mark).ravel() for mark in marks)
    return Landmarks(*(mark[rows] if mark.size > 1 else mark.repeat(len(rows)) for mark in arrays))


def _first_guess(
    source: Source, arithmetic: Arithmetic, k: Array, marks: Landmarks, start: Array | None
) -> Array:
    """A guess at θ/(1 − θ/θ_max)."""
    start = source.start(k) if start is None else start
    guesses = [arithmetic.divide((2 * k) ** 0.5, marks.spread)]
    if start is not None:
        start = arithmetic.array(start)
        guesses.append(arithmetic.divide(start, 1 - arithmetic.divide(start, marks.theta_max)))
    best = np.where(arithmetic.isfinite(marks.theta_max), marks.theta_max, 1) * k**0.5
    for guess in guesses:
        best = np.where(mask((guess > 0) & (guess < np.inf)), guess, best)
    return best


def _settle_without_a_root(
    roots: Roots, k: Array, marks: Landmarks, arithmetic: Arithmetic
) -> Array:
    """Theorem 2 of Breuer and Csiszár, and the two ends of Theorem 1. Returns the points left."""
    # A k that is k_max but for rounding counts as k_max.
    slack = 8 * arithmetic.eps
    has_reached_k_max = mask(k >= marks.k_max * (1 - slack))
    is_at_edge = has_reached_k_max & arithmetic.isfinite(marks.theta_max)
    line = arithmetic.divide(k + marks.edge_cgf, marks.theta_max)  # eq. 11
    left = np.ones(len(k), dtype=bool)
    for where, regime, max_loss, theta in [
        (k == 0, GENERIC, marks.mean, 0),
        (marks.theta_max == 0, INFINITE, np.inf, np.nan),  # case (ii)
        (has_reached_k_max & arithmetic.isfinite(marks.top), SATURATED, marks.top, np.inf),  # (i)
        (is_at_edge & mask(k <= marks.k_max * (1 + slack)), GENERIC, line, marks.theta_max),
        (is_at_edge, UNATTAINED, line, marks.theta_max),  # case (iii)
    ]:
        if (here := left & mask(where)).any():
            roots.settle(here, regime, arithmetic.array(max_loss), arithmetic.array(theta))
            left &= ~here
    return left & mask(marks.theta_max > 0)


@np.errstate(all="ignore")
def find_worst(
    source: Source,
    k: Array,
    arithmetic: Arithmetic = FLOATS,
    rows: Array | None = None,
    start: Array | None = None,
    digits: int | None = None,
) -> Roots:
    """Solve at a flat array of k ≥ 0. `rows` picks each point's parameters from the landmarks."""
    k = arithmetic.array(k)
    rows = np.zeros(len(k), dtype=int) if rows is None else rows
    marks, roots = marks_at(source.landmarks(), arithmetic, rows), no_roots(len(k), arithmetic)
    if not (left := _settle_without_a_root(roots, k, marks, arithmetic)).any():
        return roots
    marks = Landmarks(*(mark[left] for mark in marks))
    guess = _first_guess(source, arithmetic, k[left], marks, None if start is None else start[left])
    tolerance: Any = 10.0 ** -(digits or _FLOAT_DIGITS)
    if arithmetic.digits is not None:
        tolerance = arithmetic.number(10) ** -(digits or arithmetic.digits - 5)
    found = Iteration(arithmetic, k[left], marks, guess, tolerance).run(source, rows[left])
    # Rounding must not carry the answer past the supremum.
    max_loss = np.where(mask(found.max_loss > marks.top), marks.top, found.max_loss)
    roots.put(left, Roots(max_loss, found.theta, roots.regime[left], *found[2:]))
    return roots
