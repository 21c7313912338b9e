"""Where a smooth formula without parameters may be largest, by branch and bound.

This needs no zero of the derivative but the one at the maximum, and none if that lies at an end.
"""

import heapq
import math
from functools import cached_property

import sympy as sp

from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.analysis.intervals import Enclosure, Interval, NoEnclosure, enclosure
from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.tidy import factored

_MOST_INTERVALS = 3000
# Further out or beyond the range of floats, and nearer to an end, the limit stands for the formula.
_FARTHEST, _NEAREST = 1e60, 1e-60
# A slope below this is about to underflow, and its sign can no longer be told.
_FLAT = 1e-280
# Values that agree to this share of their size are not told apart, except at small integers.
_RESOLUTION, _SMALL_INTEGERS = 1e-13, 1000
# Off the middle, so that no cut falls on a maximum at a round number.
_CUT = 0.4871


def _differentiated(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """With each term as one fraction, whose bounds stay tight far out."""
    slopes = (factored(derivative(term, x)) for term in sp.Add.make_args(expr))
    slope = sp.Add(*slopes)
    for node in slope.atoms(sp.tanh):
        slope = slope.subs((node - 1) * (node + 1), -(sp.cosh(node.args[0]) ** -2))
    return slope


def _cut(a: float, b: float) -> float:
    """A point between the two, which halves the number of digits between distant ones."""
    if a < 0 < b and max(-a, b) > 100:
        return -_CUT if -a > 100 else _CUT
    if a < 0 and b <= 0:
        return -_cut(-b, -a)
    if a >= 0 and b > 100 * max(a, _NEAREST):
        near = max(a, _NEAREST)
        return 2 * _CUT if near < 0.01 and b > 100 else near ** (1 - _CUT) * b**_CUT
    return a + _CUT * (b - a)


def _short_between(a: float, b: float) -> sp.Rational:
    """A decimal with few digits in [a, b]."""
    rounded = (f"{(a + b) / 2:.{digits}g}" for digits in range(1, 18))
    return sp.Rational(next(text for text in rounded if a <= float(text) <= b))


class _BranchAndBound:
    def __init__(
        self, loss: sp.Expr, x: sp.Symbol, ends: Interval, at_ends: float, counting: bool
    ) -> None:
        self._x, self._counting, self._ends, self._at_ends = x, counting, ends, at_ends
        self.slope = _differentiated(loss, x)
        self.values, self.slopes = enclosure(loss, x), enclosure(self.slope, x)
        self.best = at_ends
        """A value that the formula reaches or approaches."""
        self._peaks: list[Interval] = []
        constants = [abs(float(c)) for c in loss.atoms(sp.Rational) if 0 < abs(c) < 1e300]
        self._scale = min([1.0, *constants])

    @cached_property
    def _curvatures(self) -> Enclosure:
        return enclosure(_differentiated(self.slope, self._x), self._x)

    @property
    def _tolerance(self) -> float:
        return _RESOLUTION * (abs(self.best) + self._scale) if math.isfinite(self.best) else 0.0

    def _visit(self, point: float) -> None:
        self.best = max(self.best, self.values((point, point))[0])

    def _is_settled(self, a: float, b: float) -> bool:
        """Whether the interval needs no cutting. A peak in it is noted."""
        least, most = self.slopes((a, b))
        if self._counting and (a == b or least > 0 or most < 0):
            point = b if least > 0 else a
            self._visit(point)
            if not self._has_higher_neighbour(point):
                self._peaks.append((point, point))
            return True
        if self._counting:
            return False
        if least >= 0 or most <= 0 or (curvature := self._curvatures((a, b)))[0] > 0:
            return True
        if curvature[1] < 0:
            left, right = self.slopes((a, a)), self.slopes((b, b))
            if left[0] > 0 > right[1]:
                self._peaks.append((a, b))
                self._visit(self._narrowed(a, b)[0])
            return left[0] > 0 > right[1] or left[1] < 0 or right[0] > 0
        return False

    def _has_higher_neighbour(self, n: float) -> bool:
        lo, hi = self._ends
        rises = n < hi and self.slopes((n, n + 1))[0] > 0
        return rises or (n > lo and self.slopes((n - 1, n))[1] < 0)

    def _narrowed(self, a: float, b: float) -> Interval:
        while a < (middle := _cut(a, b)) < b:
            least, most = self.slopes((middle, middle))
            if least <= 0 <= most:
                return middle, middle
            a, b = (middle, b) if least > 0 else (a, middle)
        return a, b

    def cut_off(self, end: float) -> float:
        """Where the limit at an infinite end takes over; NaN if the formula disagrees with it."""
        point = math.copysign(_FARTHEST, end)
        while abs(point) > 1 and not math.isfinite(sum(self.values((point, point)))):
            point = float(round(point / 2))
        if self._counting:
            point = self._before_flat(point)
        is_rising = min(slope * point for slope in self.slopes((point, point))) > 0
        is_above = self.values((point, point))[0] > self._at_ends + self._tolerance
        return math.nan if is_rising and is_above else point

    def _before_flat(self, far: float) -> float:
        """Beyond an integer near this one, floats cannot tell the formula from its limit."""

        def is_flat_from(point: float) -> bool:
            return max(map(abs, self.slopes((min(point, far), max(point, far))))) < _FLAT

        side = math.copysign(1, far)
        near, flat = max(side * self._ends[side < 0], 0.0), abs(far)
        if not (near < flat and is_flat_from(far)):
            return far
        while near + 1 < flat and near < (middle := float(math.ceil(_cut(near, flat)))) < flat:
            near, flat = (near, middle) if is_flat_from(side * middle) else (middle, flat)
        return side * near

    def run(self, lo: float, hi: float) -> bool:
        """Whether every part of the interval could be settled."""
        waiting = [(-self.values((lo, hi))[1], lo, hi)]
        for _ in range(_MOST_INTERVALS):
            if not waiting:
                return True
            bound, a, b = heapq.heappop(waiting)
            needs_ties = self._counting and max(a, -b) <= _SMALL_INTEGERS
            margin = -self._tolerance if needs_ties else self._tolerance
            if -bound < self.best + margin or self._is_settled(a, b):
                continue
            middle = float(math.floor(_cut(a, b))) if self._counting else _cut(a, b)
            following = middle + 1 if self._counting else middle
            if b - a < _NEAREST or not (a < following and middle < b):
                if (a > lo and b < hi) or b - a > _NEAREST + _RESOLUTION * abs(a):
                    return False
                continue
            self._visit(middle)
            for part in ((a, middle), (following, b)):
                heapq.heappush(waiting, (-self.values(part)[1], *part))
        return False

    def _root(self, a: float, b: float) -> sp.Expr:
        left, right = self._narrowed(a, b)
        if abs(left) < 1e-15 or (left - right == 0 and len(repr(left)) < 8):
            simple = sp.Rational(repr(round(left, 7)))
            if self.slope.xreplace({self._x: simple}) == 0:
                return simple
        z = sp.Dummy("z", real=True)
        a, b = max(a, left - abs(left) / 2 - 1e-3), min(b, right + abs(right) / 2 + 1e-3)
        ends = _short_between(a, (a + left) / 2), _short_between((right + b) / 2, b)
        return Root(-self.slope.xreplace({self._x: z}), z, *ends)

    def points(self) -> list[sp.Expr] | None:
        """The peaks that are as high as any; None if something higher was seen elsewhere."""
        highest = self.best - 2 * self._tolerance
        ends_suffice = self._at_ends >= highest
        found = []
        for a, b in self._peaks:
            if self.values(self._narrowed(a, b))[1] < highest:
                continue
            if self._counting and not (ends_suffice and abs(a) > _SMALL_INTEGERS):
                found.append(sp.Integer(int(a)))
            elif not self._counting:
                found.append(self._root(a, b))
        return found if found or ends_suffice else None


def highest_points(
    loss: sp.Expr, x: sp.Symbol, ends: tuple[sp.Expr, sp.Expr], at_ends: sp.Expr, counting: bool
) -> list[sp.Expr] | None:
    """Points that hold the maximum between the ends, unless it is `at_ends`; None if not found.

    `at_ends` is the higher of the limits at the ends; -∞ stands for none.
    """
    if loss.free_symbols != {x} or not all(end.is_number for end in (*ends, at_ends)):
        return None
    try:
        search = _BranchAndBound(
            loss, x, (float(ends[0]), float(ends[1])), float(at_ends), counting
        )
        lo, hi = (search.cut_off(float(end)) if end.is_infinite else float(end) for end in ends)
        return search.points() if lo <= hi and search.run(lo, hi) else None
    except NoEnclosure:
        return None
