"""The regimes and the root of the k-equation, for every kind of source and both arithmetics."""

from typing import Any, NamedTuple

import numpy as np

from maxloss.numeric.arithmetic import FLOATS, Arithmetic, Array
from maxloss.numeric.interface import Landmarks, Regime, Source, Tilt

REGIMES = np.array(list(Regime), dtype=object)
GENERIC, SATURATED, UNATTAINED, INFINITE = range(4)

_MOST_STEPS = 200
_FIRST_STRIDE = 8.0
_FLOAT_LOG_RANGE = 700.0
_MPMATH_LOG_RANGE = 1e9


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

    def put(self, index: Any, other: "Roots") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[index] = theirs


def no_roots(size: int, arithmetic: Arithmetic = FLOATS) -> Roots:
    def filled(value: float) -> Array:
        return np.full(size, arithmetic.number(value))

    return Roots(filled(np.nan), filled(np.nan), np.zeros(size, np.int8), filled(0), filled(0))


def _mask(condition: Any) -> Array:
    return np.asarray(condition, dtype=bool)


class _Search:
    """A safeguarded Newton or Halley iteration on all unfinished points at once.

    It moves u = log θ, or the log-odds of θ/θ_max, and matches the log of the entropy, or its
    log-odds against k_max. In those terms the k-equation is nearly a straight line at both ends.
    """

    def __init__(self, arithmetic: Arithmetic, k: Array, marks: Landmarks, theta: Array) -> None:
        self.arithmetic, self.k, self.points = arithmetic, k, np.arange(len(k))
        self.capped, self.limited = map(arithmetic.isfinite, (marks.theta_max, marks.k_max))
        self.theta_max = np.where(self.capped, marks.theta_max, 1)
        self.k_max = np.where(self.limited, marks.k_max, 0)
        self.u = arithmetic.log(theta / self.theta_max)
        self.below, self.above, self.last = (self.u * 0 + start for start in (-np.inf, np.inf, np.inf))
        self.stride = self.u * 0 + _FIRST_STRIDE

    def keep(self, active: Array) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                setattr(self, name, value[active])

    def theta(self, u: Array) -> tuple[Array, Array]:
        """θ, and d log θ/du."""
        odds = self.arithmetic.exp(u)
        rate = np.where(self.capped, 1 / (1 + odds), 1)
        return self.theta_max * odds * rate, rate

    def step(self, tilt: Tilt, rate: Array) -> tuple[Array, Array]:
        """The step in u, and a factor by which curvature may magnify its error."""
        divide, log, k, g = self.arithmetic.divide, self.arithmetic.log, self.k, tilt.entropy
        room = np.where(self.limited, divide(1, self.k_max - g), 0)
        gap = log(g / k) - np.where(self.limited, log(divide(self.k_max - g, self.k_max - k)), 0)
        speed, gain = tilt.slope * rate, divide(1, g) + room
        newton = -divide(gap, speed * gain)
        if tilt.bend is None:
            return newton, np.ones(len(k))
        bend = (2 + divide(tilt.bend, tilt.slope)) * rate - (1 - rate) + speed * (room - divide(1, g))
        halley = _mask(abs(newton * bend) < 1)
        return np.where(halley, divide(newton, 1 + newton * bend / 2), newton), 1 + abs(bend) + abs(speed * gain)

    def advance(self, step: Array, too_low: Array, log_range: float) -> None:
        u = self.u
        self.below, self.above = np.where(too_low, u, self.below), np.where(too_low, self.above, u)
        direction = np.where(too_low, 1, -1)
        usable = _mask((step * direction > 0) & (abs(step) < np.inf))
        slow = ~usable | _mask(abs(step) > self.last / 2)
        bracketed = _mask(self.above - self.below < np.inf)
        # Without a bracket, steps that do not shrink give way to ever longer strides.
        crawl = np.where(self.last < np.inf, 2 * self.last, self.stride)
        length = np.where(usable, np.where(slow, np.maximum(abs(step), crawl), abs(step)), crawl)
        target = u + direction * np.minimum(length, self.stride)
        self.stride = np.where(_mask(length >= self.stride), 2 * self.stride, self.stride)
        newton = u + np.where(usable, step, 0)
        trusted = ~slow & _mask((newton > self.below) & (newton < self.above))
        middle = np.where(bracketed, self.below, 0) / 2 + np.where(bracketed, self.above, 0) / 2
        target = np.where(bracketed, np.where(trusted, newton, middle), target)
        # Past this, θ is θ_max to working precision.
        edge = np.where(self.capped, -self.arithmetic.log(self.arithmetic.eps * 64), log_range)
        self.u = np.maximum(np.minimum(target, edge), -log_range)
        self.last = np.where(bracketed & ~trusted, self.above - self.below, abs(self.u - u))


def _search(
    source: Source, search: _Search, rows: Array, marks: Landmarks, tolerance: Any, most_steps: int
) -> Roots:
    arithmetic, divide = search.arithmetic, search.arithmetic.divide
    found, eps = no_roots(len(rows), arithmetic), arithmetic.eps
    log_range = _FLOAT_LOG_RANGE if arithmetic.digits is None else _MPMATH_LOG_RANGE
    for _ in range(most_steps):
        theta, rate = search.theta(search.u)
        tilt = source.tilt(theta, rows[search.points])
        step, curvature = search.step(tilt, rate)
        shortfall, noise = search.k - tilt.entropy, tilt.entropy_error + 4 * eps * search.k
        enough = tolerance ** (1 / 2) / 30 if tilt.bend is None else tolerance ** (1 / 3)
        converged = _mask(abs(step) * curvature <= enough)
        stuck = _mask((search.last <= 4 * eps * (1 + abs(search.u))) | (abs(shortfall) <= noise) & (noise < search.k))
        # The root lies between here and θ_max, and both give the same MaxLoss.
        at_edge = search.capped & _mask((shortfall > noise) & (rate <= tolerance / 100))
        at_edge &= _mask(marks.k_max[search.points] == marks.k_max[search.points])
        if (done := converged | stuck | at_edge).any():
            root = np.where(converged, search.theta(search.u + np.where(converged, step, 0))[0], theta)
            loss = tilt.mean + shortfall / theta * (3 - root / theta) / 2
            drift = divide(noise + np.where(converged, 0, abs(shortfall)), tilt.slope)
            drift = np.where(at_edge, rate, np.where(_mask(drift >= 0), drift, np.inf))
            error = tilt.loss_error + (4 * eps * search.k + np.where(converged, 0, abs(shortfall) * drift)) / theta
            lost = _mask((abs(shortfall) > noise) & ~(drift < 1e-6)) | ~arithmetic.isfinite(loss)
            result = Roots(np.where(lost, np.nan, loss), root, np.zeros(len(root), np.int8), error, drift)
            found.put(search.points[done], Roots(*(part[done] for part in result)))
        if done.all():
            break
        # An entropy that is undefined has overflowed; one lost in noise is too small to see.
        too_low = _mask((shortfall > 0) | ((abs(tilt.entropy) <= noise) & (noise < 1e-3)))
        search.advance(np.where(_mask(abs(tilt.entropy) > noise), step, np.nan), too_low, log_range)
        search.keep(~done)
    return found


def _first_guess(source: Source, arithmetic: Arithmetic, k: Array, marks: Landmarks, start: Any) -> Array:
    if start is None and hasattr(source, "start"):
        start = source.start(k)
    guess = arithmetic.divide((2 * k) ** 0.5, marks.spread)
    capped = arithmetic.isfinite(marks.theta_max)
    guess = np.where(_mask((guess > 0) & (guess < np.inf)), guess, np.where(capped, marks.theta_max, 1) * k**0.5)
    if start is None:
        return guess
    start = arithmetic.array(start)
    # The search reads a guess as odds times θ_max.
    odds = np.where(capped, arithmetic.divide(start, 1 - arithmetic.divide(start, marks.theta_max)), start)
    return np.where(_mask((odds > 0) & (odds < np.inf)), odds, guess)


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
    marks = Landmarks(*(arithmetic.array(mark) for mark in source.landmarks()))
    marks = Landmarks(*(mark[rows] if mark.size > 1 else np.broadcast_to(mark.ravel(), k.shape) for mark in marks))
    roots, slack = no_roots(len(k), arithmetic), 8 * arithmetic.eps

    def settle(where: Array, regime: int, max_loss: Any, theta: Any) -> Array:
        roots.regime[where] = regime
        roots.max_loss[where] = np.broadcast_to(max_loss, k.shape)[where]
        roots.theta[where] = np.broadcast_to(arithmetic.array(theta), k.shape)[where]
        return where

    with np.errstate(all="ignore"):
        left = ~settle(_mask(k == 0), GENERIC, marks.mean, 0.0)
        left &= ~settle(left & _mask(marks.theta_max == 0), INFINITE, arithmetic.number(np.inf), np.nan)
        saturated = arithmetic.isfinite(marks.top) & _mask(k >= marks.k_max * (1 - slack))
        left &= ~settle(left & saturated, SATURATED, marks.top, np.inf)
        beyond = arithmetic.isfinite(marks.theta_max) & _mask(k >= marks.k_max * (1 - slack))
        if (beyond := beyond & left).any():
            line = arithmetic.divide(k + marks.edge_cgf, marks.theta_max)
            left &= ~settle(beyond, UNATTAINED, line, marks.theta_max)
            roots.regime[beyond & _mask(k <= marks.k_max * (1 + slack))] = GENERIC
        left &= _mask(marks.theta_max > 0)
        if left.any():
            marks = Landmarks(*(mark[left] for mark in marks))
            guess = _first_guess(source, arithmetic, k[left], marks, None if start is None else start[left])
            search = _Search(arithmetic, k[left], marks, guess)
            tolerance = 1e-13 if arithmetic.digits is None else arithmetic.number(10) ** -(digits or arithmetic.digits - 5)
            found = _search(source, search, rows[left], marks, tolerance, _MOST_STEPS)
            # Rounding must not carry the answer past the supremum.
            over = _mask(found.max_loss > marks.top)
            found.max_loss[over] = marks.top[over]
            roots.put(left, found)
    return roots
