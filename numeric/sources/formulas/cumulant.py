"""Λ and its derivatives from a derivation's formulas, as a source for the solver."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic, Array, mask
from maxloss.numeric.base.panels import GAUSS_GAIN, gauss_rule
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.evaluation import (
    FAR_REACHING,
    QUADRATURE_TOLERANCE,
    Formula,
    rising_precision,
)
from maxloss.numeric.compiled.logsum import spread_to
from maxloss.numeric.solver.interface import Landmarks, Source, Tilt
from maxloss.numeric.solver.roots import find_worst
from maxloss.numeric.sources.formulas.source import Compiled

_SMALL_ENTROPY_NODES, _TINY_ENTROPY = 10, 1e-3
_LEAST_FOR_A_TABLE = 50
# log θ, or the log-odds of θ/θ_max.
_TABLE = np.linspace(-12, 12, 961)
_MOST_DIGITS_LOST_BY_QUADRATURE = 40
_ROUGH_DIGITS, _NESTED_DIGITS = 4, 12
_NEAR_THE_EDGE = 0.995


class FormulaSource(Source):
    """`columns` hold one value of each parameter for each row, as the user gave them."""

    def __init__(
        self,
        compiled: Compiled,
        columns: Sequence[Array],
        arithmetic: Arithmetic = FLOATS,
        digits: int = 16,
        with_mean: bool = False,
        asked: Array | None = None,
    ) -> None:
        """Entropies well below the k that are `asked` only show the way, and need no accuracy."""
        k = FLOATS.array([0] if asked is None or not len(asked) else asked)
        self._least_k, self._most_k = float(k.min(where=k > 0, initial=k.max())), float(k.max())
        self._compiled, self._columns, self._arithmetic = compiled, columns, arithmetic
        self._size = len(columns[0]) if columns else 1
        self._digits, self._with_mean = digits, with_mean
        self._extra_digits = 2

    def _values(self, formula: Formula) -> Array:
        return formula(self._arithmetic, self._columns, self._size)

    def _has_roots(self, theta_max: Array) -> bool:
        """Whether the entropy passes every k that is asked for, a little before θ_max."""
        if self._size > 1:
            return False
        tilt = self.rough_tilt(theta_max * _NEAR_THE_EDGE, np.zeros(1, dtype=int))
        return bool(tilt.entropy[0] - tilt.entropy_error[0] > self._most_k)

    def _k_max(self, theta_max: Array) -> Array:
        """An integral at θ_max may converge slowly, and it only has to tell the regime.

        NaN leaves that to a root of the k-equation, and the points without one to mpmath.
        """
        formula, has_edge = self._compiled.marks[2], self._arithmetic.isfinite(theta_max).all()
        if not (self._most_k and formula.has_integral):
            return self._values(formula)
        if has_edge and self._has_roots(theta_max):
            return np.full(self._size, np.nan)
        k_max = self._telling_k_max(Balls(FLOATS))
        if not np.isnan(k_max).any():
            return k_max
        if not has_edge:
            return self._values(formula)
        is_cheap = self._size == 1 and self._compiled.nesting < 2
        return self._telling_k_max(Balls(FAR_REACHING, _ROUGH_DIGITS)) if is_cheap else k_max

    def _telling_k_max(self, balls: Balls) -> Array:
        """NaN unless it is accurate, or clearly below every k that is asked for."""
        ball = self._compiled.marks[2].ball(balls, self._columns, np.arange(self._size))
        mid, rad = FLOATS.array(ball.mid), FLOATS.array(ball.rad)
        tells = (rad <= QUADRATURE_TOLERANCE * abs(mid)) | (mid + 4 * rad < self._least_k)
        return np.where(tells & np.isfinite(mid), np.maximum(mid, 0), np.nan)

    def _edge_cgf(self, k_max: Array) -> Array:
        """It is added to a k beyond k_max, so it need not be accurate where it is much smaller."""
        formula = self._compiled.edge_cgf
        if self._arithmetic.digits is None and formula.has_integral:
            mid, rad, _ = formula.ball(Balls(FLOATS), self._columns, np.arange(self._size))
            if (rad <= QUADRATURE_TOLERANCE * np.fmax(abs(mid), k_max)).all():
                return mid
        return self._values(formula)

    @cached_property
    def edge_error(self) -> float:
        """Of Λ(θ_max), where it may exceed that of a quadrature."""
        if not self._compiled.has_expectation:
            return 0.0
        return float(self._compiled.edge_cgf.ball(Balls(FLOATS), [], np.zeros(1, dtype=int)).rad[0])

    @cached_property
    def _landmarks(self) -> Landmarks:
        theta_max, top = map(self._values, self._compiled.marks[:2])
        k_max = self._k_max(theta_max)
        has_edge = self._arithmetic.isfinite(theta_max + k_max) & (theta_max > 0)
        edge = self._edge_cgf(k_max) if has_edge.any() else np.nan
        mean = self.mean() if self._with_mean else np.nan
        return Landmarks(mean, np.nan, theta_max, top, k_max, edge)

    def landmarks(self) -> Landmarks:
        return self._landmarks

    def mean(self) -> Array:
        return self._values(self._compiled.mean)

    def _jet(self, balls: Balls, thetas: Ball, rows: Array) -> list[Ball]:
        """Λ, θΛ′ − Λ and θ²Λ″."""
        index = rows if self._size > 1 else 0
        parameters = (balls.given(column[index]) for column in self._columns)
        parts = self._compiled.jet(balls, *parameters, thetas)
        return [spread_to(balls, balls.plain(part), rows.shape) for part in parts]

    def start(self, k: Array) -> Array | None:
        if self._arithmetic.digits is not None or self._size > 1:
            return None
        if self._compiled.nesting > 1 and not self._compiled.has_expectation:
            return find_worst(_Rough(self), k, digits=_ROUGH_DIGITS + 1).theta
        is_cheap = not self._compiled.has_integral
        return self._from_table(k) if is_cheap and len(k) >= _LEAST_FOR_A_TABLE else None

    @np.errstate(all="ignore")
    def rough_tilt(self, theta: Array, rows: Array) -> Tilt:
        return _tilt(theta, *self._jet(Balls(FLOATS, _ROUGH_DIGITS), Ball(theta, 0.0), rows))

    def _from_table(self, k: Array) -> Array | None:
        """For many k, read θ̄ off one table of the entropy. NaN where the table does not reach."""
        theta_max = self._landmarks.theta_max[0]

        def theta_at(u: Array) -> Array:
            return theta_max / (1 + np.exp(-u)) if theta_max < np.inf else np.exp(u)

        thetas = theta_at(_TABLE)
        _, entropy, slope = self._jet(Balls(FLOATS), Ball(thetas, 0.0), np.zeros(len(thetas), int))
        rate = entropy.mid / (slope.mid * (1 - thetas / theta_max))  # du / d log k
        # Close to k_max the entropy is too flat in u to be inverted by interpolation.
        usable = (entropy.rad < 1e-7 * slope.mid) & (rate > 0) & (rate < 100)
        levels = np.log(entropy.mid[usable])
        if len(levels) < 2 or not np.all(np.diff(levels) > 0):
            return None
        return theta_at(_hermite(levels, _TABLE[usable], rate[usable], np.log(k)))

    def tilt(self, theta: Array, rows: Array) -> Tilt:
        with np.errstate(all="ignore"):
            if self._arithmetic.digits is None:
                return self._in_floats(theta, rows)
            return self._in_mpmath(theta, rows)

    def _in_floats(self, theta: Array, rows: Array) -> Tilt:
        balls = Balls(FLOATS, _NESTED_DIGITS) if self._compiled.nesting > 1 else Balls(FLOATS)
        value, entropy, slope = self._jet(balls, Ball(theta, 0.0), rows)
        tolerance = self._compiled.tolerance
        tilt = _tilt(theta, value, entropy, slope)
        # An error in the entropy moves log θ̄ by that error over the slope.
        allowed = tolerance / 2 * slope.mid
        has_cancelled = np.maximum(entropy.rad, value.rad) > allowed
        small = has_cancelled & (entropy.mid < 1 + entropy.rad) & (slope.rad < allowed)
        small &= entropy.mid + entropy.rad >= self._least_k / 2
        if self._compiled.has_expectation:  # Its error is that of the law, which Λ″ shares.
            small &= entropy.mid < _TINY_ENTROPY
        if small.any():
            better = self._from_curvature(theta[small], rows[small], tilt.slope[small])
            improves = better.entropy_error < tilt.entropy_error[small]
            for mine, theirs in zip(tilt, better, strict=True):
                if mine is not None:
                    mine[np.flatnonzero(small)[improves]] = theirs[improves]
        return tilt

    @cached_property
    def _mean(self) -> Ball:
        return self._compiled.mean.ball(Balls(FLOATS), self._columns, np.arange(self._size))

    def _from_curvature(self, theta: Array, rows: Array, slope: Array) -> Tilt:
        """Near θ = 0, integrate Λ″, which does not cancel as θΛ′ − Λ does."""
        rule = gauss_rule(_SMALL_ENTROPY_NODES, FLOATS)
        thetas = np.outer(theta, rule.nodes).ravel()
        _, _, curve = self._jet(Balls(FLOATS), Ball(thetas, 0.0), np.repeat(rows, len(rule.nodes)))
        values, errors = (
            part.reshape(len(theta), -1) * rule.weights / rule.nodes**2 for part in curve[:2]
        )
        rise = values.sum(axis=1)  # θ(Λ′(θ) − Λ′(0))
        truncation = rise * np.minimum(rule.unresolved(values) / rise, 1) ** GAUSS_GAIN
        error = errors.sum(axis=1) + truncation + 4 * FLOATS.eps * rise
        mean = self._mean.select(rows)
        error = np.where(np.isfinite(mean.rad), error, np.inf)
        return Tilt(
            mean.mid + rise / theta,
            values @ rule.nodes,
            slope,
            None,
            mean.rad + error / theta,
            error,
        )

    def _in_mpmath(self, theta: Array, rows: Array) -> Tilt:
        """Raise the working precision until the error bounds are small enough."""
        nothing = self._arithmetic.array(np.full(len(rows), np.nan))
        tilt = Tilt(*(nothing.copy() for _ in Tilt._fields))._replace(third=None)
        left, integral_digits = np.arange(len(rows)), self._digits + 3
        base = self._arithmetic.digits or 0
        if self._compiled.has_integral:
            # A second attempt is costly, and a large θ·L swamps about as many digits as θ has.
            swamped = int(self._arithmetic.context.log10(max(*theta, 1)))
            self._extra_digits = max(self._extra_digits, 2 + min(swamped, base))
        for attempt, working in enumerate(rising_precision(base, self._extra_digits)):
            tolerance = working.context.mpf(10) ** -(self._digits + 1)
            thetas = working.array(theta[left])
            if attempt:  # θ may sit on a removable singularity.
                thetas = thetas * (1 - working.number(self._arithmetic.eps) / 1000)
            value, entropy, slope = self._jet(
                Balls(working, integral_digits), Ball(thetas, 0.0), rows[left]
            )
            good = _is_precise(value, entropy, slope, tolerance)
            for mine, theirs in zip(tilt, _tilt(thetas, value, entropy, slope), strict=True):
                if mine is not None:
                    mine[left] = self._arithmetic.array(theirs)
            self._extra_digits = (working.digits or 0) - base
            left = left[~good]
            if not len(left):
                break
            # The entropy is about as small as its slope, and a difference of integrals near 1.
            smallest = min((s for s in slope.mid[~good] if s > 0), default=1)
            lost = min(max(-working.context.log10(smallest), 0), _MOST_DIGITS_LOST_BY_QUADRATURE)
            integral_digits = self._digits + 5 + int(lost)
        return tilt


class _Rough(Source):
    """A double integral to a few digits costs a fifth as much, and finds θ̄ all but exactly."""

    def __init__(self, source: FormulaSource) -> None:
        self._source = source

    def landmarks(self) -> Landmarks:
        return self._source.landmarks()

    def tilt(self, theta: Array, rows: Array) -> Tilt:
        # The estimate of so rough a rule is far too large, and would end the search early.
        tilt = self._source.rough_tilt(theta, rows)
        return tilt._replace(entropy_error=tilt.entropy_error / 100)


def _is_precise(value: Ball, entropy: Ball, slope: Ball, tolerance: Any) -> Array:
    """Whether θ̄, Newton's step and MaxLoss would all be good to the tolerance."""
    fixes_theta = entropy.rad <= tolerance * abs(slope.mid)
    # The last step is of the size √tolerance, so the slope needs only half the digits.
    fixes_step = slope.rad <= tolerance**0.5 * slope.mid / 100
    # θΛ′ is the measure, but no less than a small part of the spread, as Λ′ may be zero.
    size = np.maximum(abs(value.mid + entropy.mid), np.minimum(abs(slope.mid), 1) / 1e10)
    return mask(fixes_theta & fixes_step & (value.rad <= tolerance * size))


def _hermite(x: Array, y: Array, slope: Array, at: Array) -> Array:
    """Cubic interpolation, written out as scipy.interpolate is slow to import."""
    left = np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2)
    width, rise = x[left + 1] - x[left], y[left + 1] - y[left]
    s = (at - x[left]) / width
    excess = (1 - s) * (slope[left] * width - rise) - s * (slope[left + 1] * width - rise)
    return np.where((s >= 0) & (s <= 1), y[left] + s * rise + s * (1 - s) * excess, np.nan)


def _tilt(theta: Array, value: Ball, entropy: Ball, slope: Ball) -> Tilt:
    mean = (value.mid + entropy.mid) / theta
    # An unreliable slope would make a distant point look converged.
    reliable = np.asarray(slope.rad < abs(slope.mid) / 10, dtype=bool)
    rounding = 4 * abs(mean) * (FLOATS.eps if mean.dtype == float else 0)
    return Tilt(
        mean,
        entropy.mid.copy(),
        np.where(reliable, slope.mid, np.nan),
        None,
        value.rad / theta + rounding,
        entropy.rad.copy(),
    )
