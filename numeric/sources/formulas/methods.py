"""Solving a derivation without parameters by the quickest method that is accurate enough."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic, Array
from maxloss.numeric.compiled.balls import Balls
from maxloss.numeric.compiled.evaluation import QUADRATURE_TOLERANCE
from maxloss.numeric.solver.interface import Landmarks, Regime, Source
from maxloss.numeric.solver.interpolation import interpolated
from maxloss.numeric.solver.problems import entropy_at
from maxloss.numeric.solver.roots import GENERIC, UNATTAINED, Roots, find_worst, marks_at
from maxloss.numeric.sources.formulas.cumulant import FormulaSource
from maxloss.numeric.sources.formulas.precision import FromFormulas
from maxloss.numeric.sources.formulas.source import (
    CLOSED_TOLERANCE,
    INTEGRAL_TOLERANCE,
    MOST_NESTING,
    Compiled,
)
from maxloss.numeric.sources.formulas.worst_law import tilted_by, worst_law
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.deriving.worst_case import WorstCase

if TYPE_CHECKING:
    from maxloss.numeric.sources.formulas.many_factors import IndependentSum

# Where only floats can work, a result with a larger estimated error is no result.
_LARGEST_ERROR = 0.05
_ONE_ROW = np.zeros(1, dtype=int)


class InNumbers:
    """A source in floats goes first, if there is one. The formulas take the points it leaves."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, self._formulas = compiled, FromFormulas(compiled, [])

    def _many_factors(self, asked: Array | None = None) -> "IndependentSum | None":
        if self._compiled.nesting < 2:
            return None
        # Imported here, so that a closed Λ starts without the cubature.
        from maxloss.numeric.sources.formulas.many_factors import many_factor_source

        return many_factor_source(self._compiled, asked)

    def _why_only_floats(self) -> str | None:
        if self._compiled.nesting > MOST_NESTING:
            return "Λ is an integral over three or more factors"
        if self._compiled.has_expectation:
            return "Λ is an expectation over a law that has no density in closed form"
        return None

    @property
    def has_digits(self) -> bool:
        return self._compiled.arrays is not None or self._why_only_floats() is None

    def _in_floats(self, digits: int | None, asked: Array | None = None) -> Source | None:
        if digits is None and self._compiled.arrays is not None:
            return self._compiled.arrays
        self._formulas.require_regime()
        reason = self._why_only_floats()
        if digits is None:
            source: Source | None = self._many_factors(asked)
            if source is None and reason:
                return FormulaSource(self._compiled.for_floats, [], asked=asked)
            return source
        if reason:
            raise UndecidedError(f"{reason}, which is computed in floats. Leave out digits.")
        return None

    def _mean(self, source: Source) -> tuple[float, float]:
        """E[L], and its error."""
        if source is self._compiled.arrays:
            marks = source.landmarks()
            return marks.mean, CLOSED_TOLERANCE * (abs(marks.mean) + marks.spread)
        if (terms := self._many_factors()) is not None:
            return terms.mean()
        mean, error, _ = self._compiled.mean.ball(Balls(FLOATS), [], _ONE_ROW)
        return float(mean[0]), float(error[0]) if np.isfinite(mean[0]) else 0.0

    def scenario(self, root: Any, regime: Regime, digits: int | None) -> WorstCase | None:
        """The worst case, with Λ(θ̄) taken from the source where its formula would be slow."""
        d, arrays = self._compiled.derivation, None if digits else self._compiled.arrays
        if arrays is not None and (law := arrays.worst_case(float(root))) is not None:
            return law
        if digits or not 0 < root < np.inf or (source := self._many_factors()) is None:
            return worst_law(d, root, regime, digits)
        tilt = source.tilt(np.array([root]), _ONE_ROW)
        return tilted_by(d.model, root, root * tilt.mean[0] - tilt.entropy[0])

    def landmarks(self, arithmetic: Arithmetic, rows: Array) -> Landmarks:
        if (source := self._in_floats(arithmetic.digits)) is None:
            return self._formulas.landmarks(arithmetic, rows)
        return marks_at(source.landmarks()._replace(mean=self._mean(source)[0]), FLOATS, rows)

    def entropy(self, theta: Array, rows: Array, digits: int | None) -> Array:
        if (source := self._in_floats(digits)) is None:
            return self._formulas.entropy(theta, rows, digits)
        k = entropy_at(source, FLOATS, theta, rows, INTEGRAL_TOLERANCE if self.has_digits else 1)
        if (hard := np.isnan(k)).any() and self.has_digits:
            k[hard] = self._formulas.entropy(theta[hard], rows[hard], None)
        return k

    def roots(self, k: Array, rows: Array, digits: int | None) -> Roots:
        source = self._in_floats(digits, k)
        roots = self._formulas.roots(k, rows, digits) if source is None else self._from(source, k)
        if (k[roots.missing()] != 0).any() and (reasons := self._formulas.reasons):
            raise UndecidedError(f"The k-equation has no root in reach. {reasons}")
        return roots

    def _by_definition(self, roots: Roots, k: Array, points: Array) -> None:
        """Where mpmath cannot follow, closed terms that cancel give way to their integrals."""
        if (plain := self._compiled.by_definition) is not None:
            other = find_worst(FormulaSource(plain, [], asked=k[points]), k[points])
            is_better = ~other.missing() & (other.regime == GENERIC)
            is_better &= roots.missing()[points] | (other.error < roots.error[points])
            roots.put(points[is_better], other.select(is_better))

    def _from(self, source: Source, k: Array) -> Roots:
        marks, values = source.landmarks(), FLOATS.array(k)
        roots = interpolated(partial(find_worst, source), values, float(np.squeeze(marks.k_max)))
        if not values.all():
            roots.max_loss[values == 0], roots.error[values == 0] = self._mean(source)
        is_array = source is self._compiled.arrays
        tolerance = 5 * CLOSED_TOLERANCE if is_array else INTEGRAL_TOLERANCE
        size = roots.scale(values, marks.top, marks.spread)
        is_accurate = (roots.error <= tolerance * size) & ~roots.missing()
        if isinstance(source, FormulaSource) and (hard := ~is_accurate & (values > 0)).any():
            self._by_definition(roots, values, np.flatnonzero(hard))
            size = roots.scale(values, marks.top, marks.spread)
        roots.count_landmark_error(values, tolerance)
        if (is_beyond := roots.regime == UNATTAINED).any():
            roots.error[is_beyond] += source.edge_error / roots.theta[is_beyond]  # type: ignore[attr-defined]
        if not is_array and (formula := self._compiled.marks[2]).has_integral:
            k_max, error = marks.k_max, 2 * QUADRATURE_TOLERANCE * marks.k_max
            if np.isinf(marks.theta_max):
                k_max, error, _ = formula.ball(Balls(FLOATS), [], _ONE_ROW)
            is_unclear = abs(values - k_max) <= error  # The regime must not rest on that error.
            roots.max_loss[is_unclear], is_accurate[is_unclear] = np.nan, False
        if not self.has_digits:
            # A mean of zero has no size to be measured against.
            roots.max_loss[~(roots.error <= _LARGEST_ERROR * size) & (values > 0)] = np.nan
        elif (hard := ~is_accurate).any():
            with suppress(UndecidedError):  # The points then keep their larger errors.
                better = self._formulas.roots(k[hard], np.zeros(hard.sum(), dtype=int), None)
                roots.put(np.flatnonzero(hard)[~better.missing()], better.select(~better.missing()))
        return roots
