"""Any loss on a sum of independent parts, summed against the sum's law on ever finer lattices."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.laws import Support
from maxloss.verify.reference import cells
from maxloss.verify.reference.estimate import Estimate
from maxloss.verify.reference.formula import Points, compiled
from maxloss.verify.reference.measure import Measure
from maxloss.verify.reference.moments import SKETCH_ERROR, Job, Moments, mixed
from maxloss.verify.reference.nodes import Node
from maxloss.verify.reference.sums.clouds import SMALLEST_MASS
from maxloss.verify.reference.sums.lattice import Masses, Window
from maxloss.verify.reference.sums.laws import LatticeLaw
from maxloss.verify.reference.sums.tails import SumTails

_COARSEST, _FINEST, _MOST_ATOMS = 256, 16384, 40000
"""Steps across the window."""
_MARGIN = 32
"""Steps beyond an end of the support, into which the splines leak."""
_MOST_WIDENINGS, _LEAK = 16, 4
_TARGET, _ROUNDING = 1e-9, 1e-12
_RARE = 1e-5
_USELESS = 1e-4
"""With a larger error the series in the step has not set in, and the error is not known."""
_FEWEST_STEPS = 8
"""Between the quartiles. On a coarser lattice the results can agree and yet be wrong."""
_TIE = 1e-13
_TOO_COARSE = "This sum needs a finer lattice than the reference route has."


class _Terms(NamedTuple):
    """The points of a lattice in one cell of the loss."""

    cell: Measure
    log_masses: Array
    losses: Array
    observed: Array
    is_atomic: bool


def _below(t: Array) -> Array:
    """The share of a node's hat function that lies below t steps from the node."""
    t = np.clip(t, -1, 1)
    return np.where(t < 0, (1 + t) ** 2 / 2, 1 - (1 - t) ** 2 / 2)


def _flat(moments: Moments) -> Array:
    return np.concatenate([column.ravel() for column in moments[:3]])


class OnSum(Node):
    """`measure` has the loss and the observables in one symbol, whose law is `law`."""

    def __init__(self, measure: Measure, law: LatticeLaw, tails: SumTails, digits: int):
        super().__init__(digits)
        self.depth, self.is_float_only = 1, True
        self._measure, self._law, self._tails = measure, law, tails
        self._terms = lru_cache(maxsize=64)(self._terms_on)

    @cached_property
    def _cells(self) -> list[Measure]:
        symbol = self._tails.symbol
        found = cells.leaves(self._measure.ranging(symbol, self._tails.hull), self.digits)
        if any(cell.variables != [symbol] for cell in found):
            raise UndecidedError("The loss has too many steps for the reference route.")
        return found

    @cached_property
    def _atomic_cells(self) -> list[Measure]:
        """In the number of steps, which is their last observable. Strict bounds matter here."""
        n, step = sp.Dummy("n", integer=True), sp.Rational(self._law.atom_step)
        lo, hi, _ = self._tails.hull
        measure = self._measure.substituted({self._tails.symbol: step * n})
        reach = Support(sp.ceiling(lo / step), sp.floor(hi / step), True)
        measure = replace(measure, observed=(*measure.observed, n)).ranging(n, reach)
        return cells.leaves(measure, self.digits)

    @cached_property
    def _has_density(self) -> bool:
        return not all(cloud.is_atomic for cloud in self._law.clouds)

    @cached_property
    def _first_reach(self) -> float:
        """Past every kink, and so far that jumps which pass it on both sides hardly ever meet."""
        clouds = self._law.clouds
        ends = [abs(float(e)) for cell in self._cells for e in cell.ranges[0][1][:2] if e.is_finite]
        quantiles = np.array([cloud.quantiles(_RARE, 0.25, 0.75, 1 - _RARE) for cloud in clouds])
        typical, down, up = abs(quantiles[:, 1:3]).max(), quantiles.min(), quantiles.max()
        if min(-down, up) > _COARSEST * typical > 0:  # Both tails are heavy.
            raise UndecidedError(_TOO_COARSE)
        return float(1.25 * max([*ends, 2 * typical, min(-down, up)]) or 1)

    def _window(self, reach: float, step: float) -> Window:
        steps, clouds = math.ceil(reach / step), self._law.clouds
        falls, rises = (any((side * c.values > 0).any() for c in clouds) for side in (-1, 1))
        return Window(step, -steps if falls else -_MARGIN, steps if rises else _MARGIN)

    def _evaluated(self, cell: Measure, x: Array) -> Array:
        points = Points(dict.fromkeys(cell.variables, x), tracked=False)
        points.size = len(x)
        return np.column_stack([points.at(compiled(e))[0] for e in (cell.loss, *cell.observed)])

    def _continuous_terms(self, masses: Masses, step: float) -> Iterator[_Terms]:
        x, hull = masses.places * step, self._tails.hull
        for cell in self._cells:
            lo, hi, _ = cell.ranges[0][1]
            # The outermost cells take in what has leaked out of the support.
            start, end = (
                -np.inf if lo == hull.lo else float(lo),
                np.inf if hi == hull.hi else float(hi),
            )
            shares = masses.values * (_below((end - x) / step) - _below((start - x) / step))
            # Outside the support a formula may soar, so it is followed for a few steps only.
            near = np.clip(x[shares > 0], float(lo) - _LEAK * step, float(hi) + _LEAK * step)
            values = self._evaluated(cell, near)
            inside = np.clip(x[shares > 0], float(lo) + step / 4, float(hi) - step / 4)
            values = np.where(np.isfinite(values), values, self._evaluated(cell, inside))
            yield _Terms(cell, np.log(shares[shares > 0]), values[:, 0], values[:, 1:], False)

    def _atomic_terms(self, reach: float) -> Iterator[_Terms]:
        step = float(self._law.atom_step)
        if reach / step > _MOST_ATOMS:
            raise UndecidedError("This sum has too many atoms for the reference route.")
        masses = self._law.atoms(self._window(reach, step))
        for cell in self._atomic_cells:
            lo, hi = cell.ranges[0][1][:2] if cell.ranges else [cell.observed[-1]] * 2
            kept = (masses.places >= float(lo)) & (masses.places <= float(hi)) & (masses.values > 0)
            values = self._evaluated(cell, masses.places[kept].astype(float))
            yield _Terms(cell, np.log(masses.values[kept]), values[:, 0], values[:, 1:-1], True)

    def _terms_on(self, reach: float, steps: int) -> list[_Terms]:
        window = self._window(reach, reach / steps)
        terms: list[_Terms] = []
        if self._law.has_atoms(self._window(reach, reach / _COARSEST)):
            terms += self._atomic_terms(reach)
        if self._has_density:
            terms += self._continuous_terms(self._law.continuous(window), window.step)
        return [part for part in terms if len(part.losses)]

    def _summed(self, gains: Callable[[_Terms], Array], reach: float, steps: int) -> Array:
        """The log of the mass, the means and the covariances, in one row."""
        terms = self._terms(reach, steps if self._has_density else _COARSEST)
        log_masses = np.concatenate([part.log_masses for part in terms])
        heights = log_masses + np.concatenate([gains(part) for part in terms])
        observed = np.concatenate([part.observed for part in terms])
        if np.isnan(heights).any() or log_masses[heights.argmax()] < 0.7 * np.log(SMALLEST_MASS):
            raise UndecidedError("The tilted sum lies beyond the reference route's lattice.")
        nodes = Moments.of_points(heights, observed, (0 * heights, 0 * observed))
        return _flat(mixed(nodes, np.zeros(len(heights), int), FLOATS)[0])

    def _relative(self, change: Array, row: Array) -> float:
        """The largest change in the log of the mass, or in a mean against its size."""
        width = len(self._measure.observed)
        means, variances = row[1 : 1 + width], row[1 + width :].reshape(width, width).diagonal()
        sizes = np.append(1, np.sqrt(means**2 + abs(variances)) + 1e-300)
        return float((abs(change[: 1 + width]) / sizes).max())

    def _telling_steps(self, gains: Callable[[_Terms], Array], reach: float) -> int:
        """On too few, what leaks out of the support may outweigh all that a wider window adds."""
        for steps in _COARSEST * 2 ** np.arange(4):
            coarse, fine = (self._summed(gains, reach, int(n))[0] for n in (steps, 2 * steps))
            if abs(coarse - fine) < 1:
                return int(steps)
        raise UndecidedError(_TOO_COARSE)

    def _wide_enough(self, gains: Callable[[_Terms], Array]) -> tuple[float, Array]:
        """A reach, and what doubling it changes. A wider window is coarser, so the aim drops."""
        for doublings in range(_MOST_WIDENINGS):
            reach = self._first_reach * 2**doublings
            # The finest lattice is 8 or 16 times as fine as this one, and splines span a step.
            if not self._resolves(self._window(reach, reach / (4 * _COARSEST)), 2):
                raise UndecidedError(_TOO_COARSE)
            steps = self._telling_steps(gains, reach)
            row = self._summed(gains, reach, steps)
            change = self._summed(gains, 2 * reach, 2 * steps) - row
            if self._relative(change, row) <= min(_TARGET / 30 * 4**doublings, _USELESS / 1000):
                return reach, abs(change)
        raise UndecidedError("The tilted sum lies beyond the reference route's lattice.")

    def _resolves(self, window: Window, fewest: int = _FEWEST_STEPS) -> bool:
        return not self._has_density or self._law.continuous(window).middle_half >= fewest

    def _extrapolated(self, gains: Callable[[_Terms], Array], target: float = _TARGET) -> Moments:
        """Richardson's rule removes the square of the step. What still moves is the error."""
        reach, beyond = self._wide_enough(gains)
        rows, steps = (
            [self._summed(gains, reach, _COARSEST * 2**j) for j in range(3)],
            4 * _COARSEST,
        )
        while True:
            steps *= 2
            rows.append(self._summed(gains, reach, steps))
            third, second, best = ((4 * rows[j] - rows[j - 1]) / 3 for j in (-3, -2, -1))
            error = np.maximum(abs(best - second), abs(second - third) / 8) / 2
            window = self._window(reach, reach / steps)
            relative = self._relative(error, best) if self._resolves(window) else np.inf
            if window.hi - window.lo >= _FINEST or relative <= target:
                break
        if not relative <= _USELESS:
            raise UndecidedError(_TOO_COARSE)
        # Half the last change bounds a remainder that falls threefold with each halving of the
        # step. Many small jumps leave one that may only halve, which takes the whole change.
        error = 2 * error + 3 * beyond + _ROUNDING * (1 + abs(best))
        width = len(self._measure.observed)
        shapes = (1,), (1, width), (1, width, width)
        columns = [np.split(row, [1, 1 + width]) for row in (best, error)]
        return Moments(*map(np.reshape, columns[0] + columns[1], 2 * shapes)).into(self.arithmetic)

    def _moments(self, theta: Any, job: Job) -> Moments:
        target = SKETCH_ERROR if job.is_sketch else _TARGET
        with np.errstate(all="ignore"):
            return self._extrapolated(lambda part: float(theta) * part.losses, target)

    @cached_property
    def theta_max(self) -> Estimate:
        return self._tails.theta_max(self._cells)

    @cached_property
    def top(self) -> Estimate:
        """The highest loss on the hull of the support, if the support has no gap that matters."""
        top = self._tails.top(self._cells if self._has_density else self._atomic_cells)
        reach = 4 * self._first_reach
        with np.errstate(all="ignore"):
            terms = self._terms(reach, 8 * _COARSEST)
        atoms = max((part.losses.max() for part in terms if part.is_atomic), default=-np.inf)
        is_all_seen = not self._has_density and all(abs(e) <= reach for e in self._tails.hull[:2])
        slack = _TIE * max(
            abs(part.losses[np.isfinite(part.losses)]).min(initial=1) for part in terms
        )
        slack += _TIE * abs(atoms) if np.isfinite(atoms) else 0
        if atoms > top.value + slack or (is_all_seen and atoms < top.value - slack):
            return Estimate(self.arithmetic.number(atoms), self.arithmetic.number(slack))
        reached = max(part.losses.max() for part in terms)
        if np.inf > top.value > reached + slack and self._has_gaps(reach):
            raise UndecidedError("The reference route cannot tell where this sum has mass.")
        return top

    def _has_gaps(self, reach: float) -> bool:
        if self._has_density:
            masses = self._law.continuous(self._window(reach, reach / (8 * _COARSEST)))
        else:
            masses = self._law.atoms(self._window(reach, float(self._law.atom_step)))
        return not (masses.values[:-1] > 0).all()

    def at_top(self, job: Job) -> Moments | None:
        top = float(self.top.value)

        def gains(part: _Terms) -> Array:
            is_tied = abs(part.losses - top) <= _TIE * abs(top) + float(self.top.error)
            # In floats a loss may seem to reach a top that is only its limit.
            is_endless = any(e.is_infinite for _, reach in part.cell.ranges for e in reach[:2])
            is_limit = is_endless and is_tied.sum() > 2
            counts = part.cell.loss.is_number or (part.is_atomic and not is_limit)
            return np.where(is_tied & counts, 0.0, -np.inf)

        with np.errstate(all="ignore"):
            if all(gains(part).max() < 0 for part in self._terms(self._first_reach, _COARSEST)):
                return None
            return self._extrapolated(gains)

    def edge(self, job: Job) -> None:
        self._tails.confirm_steep(self._cells)
