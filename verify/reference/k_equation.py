"""The root of θΛ′ − Λ = k: a bracketed Newton iteration in floats, finished in mpmath."""

from collections.abc import Callable
from typing import Any, NamedTuple

from maxloss.symbolic.base.errors import UndecidedError
from maxloss.verify.reference.estimate import INFINITE, Estimate
from maxloss.verify.reference.moments import SKETCH_ERROR, Moments

_MOST_STEPS, _MOST_FAILURES = 70, 4
_MARGIN, _GATHERED = 10, 1e-3
_VARIANCE_ERROR = 1e-10
"""Relative. The step of the quadrature is chosen for the mass and the mean alone."""


class Tilted(NamedTuple):
    theta: Any
    cgf: Estimate
    mean: Estimate
    variance: Any

    @classmethod
    def of(cls, theta: Any, moments: Moments) -> "Tilted":
        number = theta.context.mpf
        cgf = Estimate(number(moments.log_mass[0]), number(moments.log_mass_error[0]))
        mean = Estimate(number(moments.mean[0, 0]), number(moments.mean_error[0, 0]))
        return cls(theta, cgf, mean, abs(number(moments.cov[0, 0, 0])))

    @property
    def entropy(self) -> Estimate:
        value = self.theta * self.mean.value - self.cgf.value
        return Estimate(value, self.theta * self.mean.error + self.cgf.error)

    def dual(self, k: Any, theta_error: Any = 0) -> Estimate:
        """(k + Λ)/θ."""
        slope = abs(self.entropy.value - k) / self.theta**2
        return Estimate(
            (k + self.cgf.value) / self.theta, self.cgf.error / self.theta + slope * theta_error
        )


Evaluate = Callable[[Any, int | None], Tilted]
Sketch = Callable[[Any], Tilted] | None
"""A cheaper evaluation with a few digits, where floats are costly."""


def rough_root(evaluate: Evaluate, k: Any, theta_max: Estimate, sketch: Sketch = None) -> Tilted:
    """The last point of the iteration in floats."""
    end = k.context.mpf(theta_max.value - theta_max.error)
    theta = k.context.mpf(1) if theta_max == INFINITE else end / 2
    if sketch is not None:
        theta = _iterated(sketch, k, theta, end, SKETCH_ERROR).theta
    return _iterated(lambda theta: evaluate(theta, None), k, theta, end, 1e-13)


def find_root(
    evaluate: Evaluate,
    k: Any,
    theta_max: Estimate,
    digits: int | None,
    spare: int = 0,
    sketch: Sketch = None,
) -> tuple[Estimate, Estimate]:
    """θ̄ and MaxLoss. θ̄ may lack `spare` of the digits, which mostly saves a pass in mpmath."""
    end = k.context.mpf(theta_max.value - theta_max.error)
    at = rough_root(evaluate, k, theta_max, sketch)
    if digits is not None:
        tolerance = 10 ** ((spare - digits) / 2)
        at = _iterated(lambda theta: evaluate(theta, digits), k, at.theta, end, tolerance)
    slope, entropy = at.theta**2 * at.variance, at.entropy
    if not (abs(entropy.value - k) + entropy.error) < slope:
        raise UndecidedError(
            f"The reference route cannot resolve the k-equation at k = {float(k):.6g}."
        )
    # One more Newton step in log θ. The entropy's error moves the root by `noise`.
    step, noise = (k - entropy.value) / slope, entropy.error / slope
    change = _change_of_slope(at, end)
    theta_error = at.theta * (2 * noise + change * (abs(step) + noise) ** 2)
    # The dual form is least at the root, and is corrected by its second-order term.
    dual, curvature = at.dual(k), slope / at.theta
    of_noise = noise * (noise + 2 * abs(step))
    of_third_order = step**2 * min(1, change * abs(step) + _VARIANCE_ERROR)
    max_loss = dual.value - curvature * step**2 / 2
    return (
        Estimate(at.theta * (1 + step), theta_error),
        Estimate(max_loss, dual.error + curvature * (of_noise + of_third_order)),
    )


def _change_of_slope(at: Tilted, end: Any) -> Any:
    """A generous estimate, not a bound, of how fast log(θ²Λ″) changes with log θ.

    It only multiplies the square of a step that is below the tolerance already. The terms are
    those of a normal, of a pole at θ_max, of a Poisson count, and of a law that has gathered at its
    top, where θ²Λ″ is tiny and falls exponentially.
    """
    is_gathered = 1 / (1 + at.theta**2 * at.variance / _GATHERED)
    terms = 1, at.theta / (end - at.theta), abs(at.entropy.value), _MARGIN * is_gathered
    return _MARGIN * sum(terms)


def _iterated(
    evaluate: Callable[[Any], Tilted], k: Any, theta: Any, end: Any, tolerance: float
) -> Tilted:
    """Newton's method on the log of the entropy, in z = log(θ/(1 − θ/θ_max))."""
    context = k.context
    z, lo, hi, failures = context.ln(theta / (1 - theta / end)), -context.inf, context.inf, 0
    reach = 4
    for _ in range(_MOST_STEPS):
        try:
            at = evaluate(theta)
        except UndecidedError:
            # A tilt that is far too strong leaves a peak too narrow to integrate.
            if (failures := failures + 1) > _MOST_FAILURES:
                raise
            hi, step = z, -4 * failures**2
        else:
            (entropy, error), slope = at.entropy, theta**2 * at.variance
            if entropy < 3 * error:
                entropy, error = slope / 2, slope / 1e4
            if abs(entropy - k) <= max(error, tolerance * slope / _change_of_slope(at, end) ** 0.5):
                return at
            lo, hi = (z, hi) if entropy < k else (lo, z)
            slope *= 1 - theta / end
            step = (
                context.ln(k / entropy) * entropy / slope
                if slope
                else context.sign(k - entropy) * reach
            )
        step, reach = max(-4 * reach, min(step, reach)), reach * (2 if abs(step) > reach else 1)
        z = z + step if lo < z + step < hi else (lo + hi) / 2
        if (theta := 1 / (context.exp(-z) + 1 / end)) >= end:
            break
    raise UndecidedError(
        f"The reference route finds no root of the k-equation at k = {float(k):.6g}."
    )
