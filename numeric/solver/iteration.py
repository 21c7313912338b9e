"""A safeguarded Newton or Halley iteration for the k-equation, on all unfinished points at once.

The equation is θΛ′ − Λ = k (Breuer and Csiszár, Theorem 1, eq. 8). The iteration moves u = log θ,
or the log-odds of θ/θ_max, and matches the log of the entropy, or its log-odds against k_max. In
those terms the equation is nearly a straight line at both ends.
"""

from typing import Any, NamedTuple

import numpy as np

from maxloss.numeric.base.arithmetic import Arithmetic, Array, mask
from maxloss.numeric.solver.interface import Landmarks, Source, Tilt

_MOST_STEPS = 200
# The longest move in u without a bracket. It doubles each time that it is used in full.
_FIRST_STRIDE = 8.0
_STRIDE_NEAR_THE_TOP = 24.0
_NARROW_BRACKET = 0.25
_FLOAT_LOG_RANGE, _MPMATH_LOG_RANGE = 700.0, 1e9
_LOG_OVERFLOW = 720.0
# A point that stalls short of k is kept only if θ is known to this relative error.
_LARGEST_THETA_ERROR = 1e-6
# Noise above this comes from overflow at a large θ, not from cancellation at a small one.
_LARGEST_CANCELLATION = 1e-3


class Found(NamedTuple):
    """Where there is no root, `max_loss` is NaN and `theta` may be a start for another try."""

    max_loss: Array
    theta: Array
    error: Array
    theta_error: Array


class Iteration:
    """Each array attribute has one entry for each unfinished point."""

    def __init__(
        self, arithmetic: Arithmetic, k: Array, marks: Landmarks, odds: Array, tolerance: Any
    ) -> None:
        """`odds` is a first guess at θ/(1 − θ/θ_max)."""
        self.arithmetic, self.tolerance = arithmetic, tolerance
        self.k, self.top, self.points = k, marks.top, np.arange(len(k))
        self.has_theta_max = arithmetic.isfinite(marks.theta_max)
        self.has_k_max = arithmetic.isfinite(marks.k_max)
        self.is_regime_known = mask(marks.k_max == marks.k_max)
        self.theta_max = np.where(self.has_theta_max, marks.theta_max, 1)
        self.k_max = np.where(self.has_k_max, marks.k_max, 0)
        self.u = arithmetic.log(odds / self.theta_max)
        zero = arithmetic.array(np.zeros(len(k)))
        self.below, self.above = zero - np.inf, zero + np.inf
        # Whether `above` is there only because the entropy could not be computed at it.
        self.is_above_unproven = np.zeros(len(k), dtype=bool)
        self.last_move, self.stride = zero + np.inf, zero + _FIRST_STRIDE
        self.last_entropy, self.last_secant = zero + np.nan, zero + np.nan

    def run(self, source: Source, rows: Array) -> Found:
        found = Found(*(self.arithmetic.array(np.full(len(rows), np.nan)) for _ in Found._fields))
        for _ in range(_MOST_STEPS):
            theta, rate = self._theta(self.u)
            tilt = source.tilt(theta, rows[self.points])
            step, curvature = self._step(tilt, rate)
            noise = tilt.entropy_error + 4 * self.arithmetic.eps * self.k
            done, result = self._finished(tilt, theta, rate, step, curvature, noise)
            if not done.all():
                near_top = self._is_near_top(tilt)
                if near_top.any():
                    done, result = self._extrapolated(tilt, theta, near_top & ~done, done, result)
                aims_inside = self._move(tilt, step, noise, near_top)
                done |= (failed := self._is_out_of_reach() & ~aims_inside & ~done)
                result.theta[failed & mask(self.below == -np.inf)] = np.nan
            for mine, theirs in zip(found, result, strict=True):
                mine[self.points[done]] = theirs[done]
            if done.all():
                break
            if done.any():
                self._keep(~done)
        return found

    def _keep(self, active: Array) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                setattr(self, name, value[active])

    def _theta(self, u: Array) -> tuple[Array, Array]:
        """θ, and d log θ/du."""
        odds = self.arithmetic.exp(u)
        rate = np.where(self.has_theta_max, 1 / (1 + odds), 1)
        return self.theta_max * odds * rate, rate

    def _step(self, tilt: Tilt, rate: Array) -> tuple[Array, Any]:
        """The step in u, and a factor by which curvature may magnify its error."""
        divide, log, k, entropy = self.arithmetic.divide, self.arithmetic.log, self.k, tilt.entropy
        residual = log(entropy / k)
        nearness: Any = 0
        if self.has_k_max.any():
            room = self.k_max - entropy
            nearness = np.where(self.has_k_max, divide(1, room), 0)
            residual = residual - np.where(self.has_k_max, log(divide(room, self.k_max - k)), 0)
        entropy_rate = tilt.slope * rate
        residual_rate = entropy_rate * (divide(1, entropy) + nearness)
        newton = -divide(residual, residual_rate)
        if tilt.third is None:
            return newton, 1
        # The residual's second derivative in u, over its first.
        curvature = (3 + divide(tilt.third, tilt.slope)) * rate - 1
        curvature = curvature + entropy_rate * (nearness - divide(1, entropy))
        is_mild = mask(abs(newton * curvature) < 1)
        halley = np.where(is_mild, divide(newton, 1 + newton * curvature / 2), newton)
        return halley, 1 + abs(curvature) + abs(residual_rate)

    def _finished(
        self, tilt: Tilt, theta: Array, rate: Array, step: Array, curvature: Any, noise: Array
    ) -> tuple[Array, Found]:
        eps, shortfall = self.arithmetic.eps, self.k - tilt.entropy
        # Newton's step leaves an error of its square, times a curvature that is unknown and for
        # which a factor of 900 is left. Halley's leaves one of its cube.
        enough = self.tolerance**0.5 / 30 if tilt.third is None else self.tolerance ** (1 / 3)
        has_converged = mask(abs(step) * curvature <= enough)
        cannot_move = mask(self.last_move <= 4 * eps * (1 + abs(self.u)))
        is_within_noise = mask(abs(shortfall) <= noise)
        # The root lies between here and θ_max, and both give the same MaxLoss.
        at_edge = self.is_regime_known & mask((shortfall > noise) & (rate <= self.tolerance / 100))
        done = has_converged | cannot_move | (is_within_noise & mask(noise < self.k)) | at_edge
        if not done.any():
            return done, Found(theta * np.nan, theta.copy(), theta * np.nan, theta * np.nan)

        last_step = np.where(has_converged, step, 0)
        root = np.where(has_converged, self._theta(self.u + last_step)[0], theta)
        # MaxLoss is Λ′(θ̄) (eq. 10). Its slope in k is 1/θ̄, and the trapezoid rule on that slope
        # carries it from this θ to the root, with an error of third order in the step.
        loss = tilt.mean + shortfall / theta * (3 - root / theta) / 2
        unmet = np.where(has_converged, 0, abs(shortfall))
        theta_error = self.arithmetic.divide(noise + unmet, tilt.slope)
        theta_error = np.where(at_edge, rate, np.where(mask(theta_error >= 0), theta_error, np.inf))
        carry_error = np.where(
            has_converged, abs(shortfall) * (last_step * curvature) ** 2, unmet * theta_error
        )
        error = tilt.loss_error + (4 * eps * self.k + carry_error) / theta + 2 * eps * abs(loss)
        is_root = has_converged | ~mask(abs(shortfall) > noise)
        is_root |= mask(theta_error < _LARGEST_THETA_ERROR)
        # Close to θ_max the slope may be so steep that a k beyond an unknown k_max seems met.
        is_root &= self.is_regime_known | mask(rate > _LARGEST_THETA_ERROR)
        is_root &= done & self.arithmetic.isfinite(loss)
        return done, Found(np.where(is_root, loss, np.nan), root, error, theta_error)

    def _is_near_top(self, tilt: Tilt) -> Array:
        """Where mass gathers at a top that has no atom, and the entropy grows like log θ."""
        # Near θ = 0 the entropy is half its slope in log θ. Here it has outgrown that slope.
        has_straightened = mask((tilt.entropy > 4 * tilt.slope) & (tilt.slope > 0))
        is_climbing = mask((tilt.entropy < self.k) & (self.above == np.inf))
        return has_straightened & is_climbing & mask(self.top < np.inf) & ~self.has_k_max

    def _extrapolated(
        self, tilt: Tilt, theta: Array, candidates: Array, done: Array, result: Found
    ) -> tuple[Array, Found]:
        """Finish points whose θ̄ is too large to reach, such as exp(2000).

        MaxLoss lies between Λ′(θ) and the top. Once that settles it, θ̄ follows from the straight
        line that the entropy has been seen to follow in log θ.
        """
        secant = self.arithmetic.divide(tilt.entropy - self.last_entropy, self.last_move)
        distance = self.arithmetic.divide(self.k - tilt.entropy, secant)
        theta_error = abs(self.arithmetic.divide(self.last_secant, secant) - 1) * distance
        is_flattening = mask((secant < self.last_secant) & (secant > 0))
        self.last_secant, self.last_entropy = secant, np.where(candidates, tilt.entropy, np.nan)
        gap = abs(self.top - tilt.mean) + tilt.loss_error + tilt.entropy_error / theta
        is_at_top = mask(gap <= self.tolerance * abs(self.top))
        if self.arithmetic.digits is None:
            # Where the entropy flattens, θ̄ lies beyond the line's end, and that may round to ∞.
            overflows = is_flattening & (self.u + distance > _LOG_OVERFLOW)
            theta_error = np.where(overflows, 0, theta_error)
        settled = candidates & is_at_top & mask(theta_error <= self.tolerance)
        root = theta * self.arithmetic.exp(np.where(settled, distance, 0))
        ours = Found(self.top, root, gap, theta_error)
        return done | settled, Found(
            *(np.where(settled, *pair) for pair in zip(ours, result, strict=True))
        )

    def _narrow_bracket(self, tilt: Tilt, noise: Array) -> Array:
        """Put u at one end of the bracket. Returns where the root lies above it."""
        shortfall = self.k - tilt.entropy
        is_lost_in_noise = (abs(tilt.entropy) <= noise) & (noise < _LARGEST_CANCELLATION)
        # Otherwise the entropy is too high, or undefined, which is taken for an overflow.
        is_low = mask((shortfall > noise) | is_lost_in_noise)
        self.is_above_unproven = np.where(is_low, self.is_above_unproven, ~mask(shortfall < -noise))
        self.below = np.where(is_low, self.u, self.below)
        self.above = np.where(is_low, self.above, self.u)
        return is_low

    def _move(self, tilt: Tilt, step: Array, noise: Array, near_top: Array) -> Array:
        """Take the step where steps shrink. Elsewhere bisect the bracket, or stride to find one.

        Returns where the step itself ends within the bracket.
        """
        u, direction = self.u, np.where(self._narrow_bracket(tilt, noise), 1, -1)
        points_to_root = (step * direction > 0) & (abs(step) < np.inf)
        is_usable = mask(points_to_root & (abs(tilt.entropy) > noise))
        step = np.where(is_usable, step, 0)
        is_shrinking = is_usable & mask(abs(step) <= self.last_move / 2)

        doubled = np.where(mask(self.last_move < np.inf), 2 * self.last_move, self.stride)
        length = np.where(is_shrinking, abs(step), np.maximum(abs(step), doubled))
        length = np.minimum(length, self.stride)
        self.stride = np.where(mask(length >= self.stride), 2 * self.stride, self.stride)
        if near_top.any():
            length = np.where(near_top, self._length_near_top(tilt), length)

        width = self.above - self.below
        has_bracket = mask(width < np.inf)
        aims_inside = is_usable & mask((u + step > self.below) & (u + step < self.above))
        is_trusted = is_shrinking & aims_inside
        middle = np.where(has_bracket, self.below, 0) / 2 + np.where(has_bracket, self.above, 0) / 2
        inside = np.where(is_trusted, u + step, middle)
        self.u = self._representable(np.where(has_bracket, inside, u + direction * length))
        self.last_move = np.where(has_bracket & ~is_trusted, width, abs(self.u - u))
        return aims_inside

    def _length_near_top(self, tilt: Tilt) -> Array:
        """Follow the entropy's straight line, in moves short enough that `_extrapolated` can end
        the search before θ·top swamps the working precision. A top of zero swamps nothing.
        """
        moderate = np.maximum(_STRIDE_NEAR_THE_TOP, self.u / 3)
        longest = np.where(mask(self.top == 0), self.stride, moderate)
        return np.minimum(self.arithmetic.divide(self.k - tilt.entropy, tilt.slope), longest)

    def _representable(self, u: Array) -> Array:
        reach = _FLOAT_LOG_RANGE if self.arithmetic.digits is None else _MPMATH_LOG_RANGE
        # Past this, θ is θ_max to working precision.
        edge = np.where(self.has_theta_max, -self.arithmetic.log(self.arithmetic.eps * 4), reach)
        return np.maximum(np.minimum(u, edge), -reach)

    def _is_out_of_reach(self) -> Array:
        """The points whose root lies where this arithmetic cannot compute the entropy."""
        has_closed_in = mask(self.above - self.below < _NARROW_BRACKET)
        # After four strides down, floats are unlikely to work at any θ. mpmath may go on.
        has_never_worked = mask((self.below == -np.inf) & (self.stride > 8 * _FIRST_STRIDE))
        in_floats = self.arithmetic.digits is None
        return self.is_above_unproven & (has_closed_in | (has_never_worked & in_floats))
