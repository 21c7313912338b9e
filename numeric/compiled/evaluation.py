"""Evaluating formulas to a stated accuracy, with as much working precision as that takes."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import mpmath
import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Arithmetic, Array
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.integral import quadrature
from maxloss.numeric.compiled.logsum import spread_to
from maxloss.numeric.compiled.program import Program
from maxloss.symbolic.base.budget import OutOfTime, within
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED, Expectation

MOST_EXTRA_DIGITS = 6000
_FLOAT_TOLERANCE = 1e-13
# Quadrature's bounds are seldom tighter, and mpmath would take a thousand times as long.
QUADRATURE_TOLERANCE = 1e-11
# What is still undefined with this many spare digits is not so by cancellation.
_SPARE_DIGITS_FOR_NAN = 400
# There is nothing more precise to turn to. Most are far better, as their radii show.
_FLOATS_ONLY_TOLERANCE = 1e-4
_QUADRATURE_SECONDS, _QUADRATURE_DIGITS = 30, 12
FAR_REACHING = Arithmetic(60)


class _SpareDigits(NamedTuple):
    for_zero: int
    """What is still indistinguishable from zero with this many counts as zero."""
    most: int


# By whether there is an integral. Quadrature gains from a few spare digits only.
_SPARE_DIGITS = {False: _SpareDigits(400, 1500), True: _SpareDigits(20, 40)}


def rising_precision(
    digits: int, extra: int = 10, most: int = MOST_EXTRA_DIGITS
) -> Iterator[Arithmetic]:
    while extra <= most:
        yield Arithmetic(digits + extra)
        extra = 2 * extra + 10


def portable(value: Any) -> Any:
    """An mpmath number of the global context, which pickles, with all its digits."""
    return mpmath.mp.make_mpf(value._mpf_)


class Formula:
    """An expression in some symbols, for arrays of their values."""

    def __init__(self, expr: Any, symbols: Sequence[sp.Symbol]) -> None:
        self._expr = sp.S(expr)
        self._used = [i for i, symbol in enumerate(symbols) if symbol in self._expr.free_symbols]
        self._program = Program([symbols[i] for i in self._used], quadrature).returning(self._expr)
        self.has_integral = self._expr.has(*UNEVALUATED)
        self.tolerance = QUADRATURE_TOLERANCE if self.has_integral else _FLOAT_TOLERANCE
        """The relative error of its values in floats."""
        self._is_floats_only = self._expr.has(Expectation)
        if self._is_floats_only:
            self.tolerance = _FLOATS_ONLY_TOLERANCE

    def _run(self, balls: Balls, columns: Sequence[Array], rows: Any) -> Any:
        return self._program(balls, *(balls.given(columns[i][rows]) for i in self._used))[0]

    def ball(self, balls: Balls, columns: Sequence[Array], rows: Array) -> Ball:
        if self._is_floats_only and not balls.in_floats:
            return spread_to(balls, balls.exact(np.nan), rows.shape)
        with np.errstate(all="ignore"):
            return spread_to(balls, balls.plain(self._run(balls, columns, rows)), rows.shape)

    def holds(self, columns: Sequence[Array], size: int) -> Array:
        """For a condition: where it is true, with sides equal to rounding counted as equal."""
        return np.broadcast_to(self._run(Balls(FLOATS), columns, np.arange(size)) == 1, size)

    def __call__(self, arithmetic: Arithmetic, columns: Sequence[Array], size: int) -> Array:
        """NaN where the value is undefined or not real, or cannot be computed."""
        if not self._used and size > 1:
            return np.repeat(self(arithmetic, columns, 1), size)
        if arithmetic.digits is not None:
            return self._in_mpmath(arithmetic, columns, np.arange(size))
        values, rad, _ = self.ball(Balls(FLOATS), columns, np.arange(size))
        is_truly_infinite = np.isinf(values) & self._expr.has(sp.oo, -sp.oo)
        is_accurate = (rad <= self.tolerance * abs(values)) & np.isfinite(values)
        values, hard = np.array(values), np.flatnonzero(~(is_accurate | is_truly_infinite))
        if len(hard) and self.has_integral:
            values[hard] = self._far_reaching(columns, hard)
            hard = hard[np.isnan(values[hard])]
        if len(hard):
            values[hard] = self._in_mpmath(arithmetic, columns, hard)
        return values

    def _far_reaching(self, columns: Sequence[Array], rows: Array) -> Array:
        """For an integrand that cancels far out: many digits in it, and few in the rule."""
        run = partial(self.ball, Balls(FAR_REACHING, _QUADRATURE_DIGITS), columns, rows)
        try:
            mid, rad = map(FLOATS.array, within(_QUADRATURE_SECONDS * len(rows), run)[:2])
        except OutOfTime:
            return np.full(len(rows), np.nan)
        return np.where((rad < self.tolerance * abs(mid)) & np.isfinite(mid), mid, np.nan)

    def _in_mpmath(self, arithmetic: Arithmetic, columns: Sequence[Array], rows: Array) -> Array:
        """Raise the working precision until each value has the digits of `arithmetic`."""
        values, left = arithmetic.array(np.full(len(rows), np.nan)), np.arange(len(rows))
        digits, spare_digits = arithmetic.digits or 16, _SPARE_DIGITS[self.has_integral]
        for working in rising_precision(digits, most=spare_digits.most):
            spare = (working.digits or 0) - digits
            run = partial(self.ball, Balls(working, digits + spare - 8), columns, rows[left])
            seconds = _QUADRATURE_SECONDS * len(left) * max(1, digits / 30) ** 2
            try:
                mid, rad, _ = within(seconds, run) if self.has_integral else run()
            except OutOfTime:
                break
            tolerance = working.context.mpf(10) ** -digits
            tiny = tolerance * working.context.mpf(10) ** (-spare // 2)
            with np.errstate(invalid="ignore"):
                vanishes = (abs(mid) <= rad) & (rad < tiny) & (spare > spare_digits.for_zero)
                settled = (rad <= tolerance * abs(mid)) | (abs(mid) == np.inf) | vanishes
            values[left] = arithmetic.array(np.where(settled, np.where(vanishes, 0, mid), np.nan))
            may_improve = (mid == mid) | (spare < _SPARE_DIGITS_FOR_NAN)
            if not len(left := left[~settled & may_improve]):
                break
        return values


@lru_cache(maxsize=256)
def _compiled(expr: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Formula:
    return Formula(expr, symbols)


def evaluate_in_floats(expr: sp.Expr, values: Mapping[sp.Symbol, Any]) -> float:
    """Like `evaluate`, and far quicker for an integral."""
    if not expr.has(*UNEVALUATED):
        return float(evaluate(expr, values, 17))
    symbols = tuple(sorted(expr.free_symbols, key=sp.default_sort_key))
    columns = [FLOATS.array([values[symbol]]) for symbol in symbols]
    return float(_compiled(expr, symbols)(FLOATS, columns, 1)[0])


def evaluate(expr: Any, values: Mapping[sp.Symbol, Any], digits: int = 30) -> Any:
    """An mpmath number with this many right digits; NaN if undefined or not real."""
    expr = sp.S(expr)
    symbols = tuple(sorted(expr.free_symbols, key=sp.default_sort_key))
    if missing := [symbol for symbol in symbols if symbol not in values]:
        raise UndecidedError(f"{missing[0]} has no value")
    formula, arithmetic = _compiled(expr, symbols), Arithmetic(digits + 2)

    def at(step: Any) -> Any:
        point = [values[s] + step / (i + 3) if step else values[s] for i, s in enumerate(symbols)]
        return formula(arithmetic, [np.array([value], dtype=object) for value in point], 1)[0]

    value = at(0)
    if value != value and symbols and not expr.has(*UNEVALUATED):
        # At a removable singularity, two points very close by agree.
        size = min([abs(sp.S(values[s])) for s in symbols if values[s] != 0] + [sp.S.One])
        values = {s: sp.Rational(sp.S(values[s]).evalf(6 * digits + 60)) for s in symbols}
        near, nearer = (at(sp.Rational(size.evalf(3)) / 10 ** (n * digits + 10)) for n in (2, 3))
        if abs(near - nearer) <= abs(nearer) / 10**digits:
            value = nearer
        elif abs(near) * 10**digits < 1 and abs(nearer) * 10 ** (digits // 4) < abs(near):
            value = nearer * 0
    return portable(value)
