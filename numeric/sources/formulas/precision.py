"""Solving one set of formulas, in as much precision as each point needs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic, Array, mask
from maxloss.numeric.compiled.evaluation import QUADRATURE_TOLERANCE
from maxloss.numeric.solver.interface import Landmarks, Source
from maxloss.numeric.solver.interpolation import interpolated
from maxloss.numeric.solver.problems import entropy_at
from maxloss.numeric.solver.roots import GENERIC, Roots, find_worst, marks_at, no_roots
from maxloss.numeric.sources.formulas.cumulant import FormulaSource
from maxloss.numeric.sources.formulas.source import Compiled
from maxloss.symbolic.base.budget import OutOfTime, within
from maxloss.symbolic.base.errors import UndecidedError

_GUARD_DIGITS = (12, 50, 200)
# As a share of the spread.
_NEAR_ZERO = 0.1
_FLOAT_DIGITS, _INTEGRAL_DIGITS = 13, 11
_SECONDS_FOR_EACH_HARD_POINT = 60
_SECONDS_BEFORE_QUADRATURE = 1
_LEAST_TO_INTERPOLATE, _LEAST_INTEGRALS_TO_INTERPOLATE = 1500, 300


def _is_accurate(roots: Roots, tolerance: Any, least_size: Any = 0) -> Array:
    is_small = roots.error <= tolerance * np.maximum(abs(roots.max_loss), least_size)
    is_small &= roots.theta_error <= tolerance
    needed_no_root = (roots.error == 0) & ~roots.missing()
    return mask(is_small | needed_no_root)


def _is_zero(roots: Roots, k: Array, arithmetic: Arithmetic, digits: int) -> Array:
    """A MaxLoss of zero has no relative accuracy. Its measure is k/θ̄, the scale of its rise."""
    has_no_digits = mask(abs(roots.max_loss) <= roots.error * 10**digits)
    error = arithmetic.divide(roots.error * roots.theta, arithmetic.array(k))
    is_negligible = mask(error < arithmetic.number(10) ** -(digits + 20))
    return (roots.regime == GENERIC) & has_no_digits & is_negligible


class FromFormulas:
    """Formulas that hold at every row of `columns`."""

    def __init__(self, compiled: Compiled, columns: Sequence[Array]) -> None:
        self._compiled, self._columns = compiled, columns
        self._size = len(columns[0]) if columns else 1

    @property
    def reasons(self) -> str:
        return " ".join(f"{reason}." for reason in self._compiled.derivation.undecided)

    def require_regime(self) -> None:
        if self._compiled.derivation.theta_max is None:
            raise UndecidedError(f"The regime is unknown, so there is no number. {self.reasons}")

    def _source(
        self,
        arithmetic: Arithmetic,
        digits: int = 16,
        rows: Any = slice(None),
        with_mean: bool = False,
    ) -> Source:
        self.require_regime()
        columns = [column[rows] for column in self._columns]
        return FormulaSource(self._compiled, columns, arithmetic, digits, with_mean)

    def landmarks(self, arithmetic: Arithmetic, rows: Array) -> Landmarks:
        return marks_at(self._source(arithmetic, with_mean=True).landmarks(), arithmetic, rows)

    def entropy(self, theta: Array, rows: Array, digits: int | None) -> Array:
        wanted = digits or _FLOAT_DIGITS
        precise = Arithmetic(wanted + _GUARD_DIGITS[0])
        k = Arithmetic(digits and precise.digits).array(np.full(len(rows), np.nan))
        if digits is None:
            k[:] = entropy_at(self._source(FLOATS), FLOATS, theta, rows, self._compiled.tolerance)
        if (hard := mask(k != k)).any():
            source, tolerance = self._source(precise, wanted + 2), precise.number(10) ** -wanted
            k[hard] = entropy_at(source, precise, theta[hard], rows[hard], tolerance)
        return k

    def roots(self, k: Array, rows: Array, digits: int | None) -> Roots:
        self.require_regime()
        source = FormulaSource(self._compiled, self._columns, with_mean=not np.all(k), asked=k)
        if digits is not None:
            return self._precise(k, rows, digits, find_worst(source, k, rows=rows).theta)
        has_integral = self._compiled.has_integral
        least = _LEAST_INTEGRALS_TO_INTERPOLATE if has_integral else _LEAST_TO_INTERPOLATE
        if len(k) < self._size * least:
            return self._in_floats(source, k, rows)
        k_max = np.broadcast_to(source.landmarks().k_max, self._size)

        def along(row: int, points: Array) -> Roots:
            def solve(nodes: Array) -> Roots:
                return self._in_floats(source, nodes, np.full(len(nodes), row))

            return interpolated(solve, FLOATS.array(points), k_max[row])

        if self._size == 1:
            return along(0, k)
        roots = no_roots(len(k))
        for row in range(self._size):
            roots.put(rows == row, along(row, k[rows == row]))
        return roots

    def _in_floats(self, source: Source, k: Array, rows: Array) -> Roots:
        compiled = self._compiled
        digits = _INTEGRAL_DIGITS if compiled.has_integral else _FLOAT_DIGITS
        roots = find_worst(source, k, rows=rows, digits=digits)
        # In mpmath an integral takes seconds, which a MaxLoss that is all but zero is not worth.
        least: Any = 0
        if compiled.has_integral:
            top = marks_at(source.landmarks(), FLOATS, rows).top
            least = _NEAR_ZERO * np.nan_to_num(roots.scale(k, top), posinf=0)
        hard = ~_is_accurate(roots, compiled.tolerance, least)
        if hard.any() and (plain := compiled.unsimplified or compiled.as_single_integrals):
            other = FormulaSource(plain, self._columns, with_mean=not np.all(k), asked=k[hard])
            found = find_worst(other, k[hard], rows=rows[hard])
            roots.put(np.flatnonzero(hard)[~found.missing()], found.select(~found.missing()))
            hard = ~_is_accurate(roots, compiled.tolerance, least)
        roots.count_landmark_error(k, max(formula.tolerance for formula in compiled.marks))
        if compiled.marks[2].has_integral:  # The regime must not rest on quadrature's error.
            k_max = marks_at(source.landmarks(), FLOATS, rows).k_max
            hard |= abs(FLOATS.array(k) / k_max - 1) <= 2 * QUADRATURE_TOLERANCE
        if hard.any():
            precise = self._precise(k[hard], rows[hard], digits, roots.theta[hard])
            roots.put(
                hard, Roots(*(p.astype(r.dtype) for p, r in zip(precise, roots, strict=True)))
            )
            roots.error[hard] += FLOATS.eps * abs(roots.max_loss[hard])
        return roots

    def _precise(self, k: Array, rows: Array, digits: int, start: Array) -> Roots:
        """NaN at rows where floats found nothing at any θ, which their own derivations take.

        At a tie of two kinks a term may be exactly 0 − 0, which no precision tells from rounding.
        """
        roots = no_roots(len(k), Arithmetic(digits))
        points = ~np.isnan(start) if self._columns else np.ones(len(k), dtype=bool)
        if points.any():
            roots.put(points, self._with_digits(k[points], rows[points], digits, start[points]))
        return roots

    def _with_digits(self, k: Array, rows: Array, digits: int, start: Array) -> Roots:
        # Where k_max is undecided there may be no root to find.
        seconds = _SECONDS_FOR_EACH_HARD_POINT / (5 if self.reasons else 1)
        plain = None if self._compiled.has_integral else self._compiled.unsimplified
        if plain is None:
            return self._in_mpmath(k, rows, digits, start, seconds)
        roots = self._in_mpmath(k, rows, digits, start, _SECONDS_BEFORE_QUADRATURE)
        if (left := roots.missing()).any():
            other = FromFormulas(plain, self._columns)
            guess = find_worst(other._source(FLOATS), k[left], rows=rows[left]).theta
            roots.put(left, other._with_digits(k[left], rows[left], digits, guess))
        return roots

    def _in_mpmath(self, k: Array, rows: Array, digits: int, start: Array, seconds: float) -> Roots:
        roots, left = no_roots(len(k), Arithmetic(digits)), np.arange(len(k))
        start, seconds = start.astype(object), seconds * max(1, digits / 30) ** 2
        for guard in _GUARD_DIGITS:
            arithmetic, aim = Arithmetic(digits + guard), digits + guard - 10
            used, renumbered = np.unique(rows[left], return_inverse=True)
            source = self._source(arithmetic, aim, used, with_mean=not np.all(k[left]))
            search = partial(find_worst, source, k[left], arithmetic, renumbered, start[left], aim)
            try:
                found = within(seconds * len(left), search)
            except OutOfTime:
                break
            good = _is_accurate(found, arithmetic.number(10) ** -digits)
            if guard > _GUARD_DIGITS[0]:
                good |= _is_zero(found, k[left], arithmetic, digits)
            roots.put(left[good], found.select(good))
            start[left] = found.theta
            left = left[~good & ~found.missing()]
            if not len(left):
                break
        return roots
