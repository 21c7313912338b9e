"""Intervals that may be unbounded, which balls cannot be on one side only."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from flint import arb

INFINITY = arb.pos_inf()


def _down(value: arb) -> arb:
    return value.lower() if value.is_finite() else -INFINITY


def _up(value: arb) -> arb:
    return value.upper() if value.is_finite() else INFINITY


@dataclass(frozen=True)
class Range:
    """Finite real numbers between two exact ends, which may be infinite."""

    lo: arb
    hi: arb

    @staticmethod
    def of(lo: Any, hi: Any = None) -> "Range":
        return Range(_down(arb(lo)), _up(arb(lo if hi is None else hi)))

    @property
    def is_bounded(self) -> bool:
        return bool(self.lo.is_finite() and self.hi.is_finite())

    def ball(self) -> arb:
        return self.lo.union(self.hi)

    def __neg__(self) -> "Range":
        return Range.of(-self.hi, -self.lo)

    def __abs__(self) -> "Range":
        if self.lo >= 0 or self.hi <= 0:
            return self if self.lo >= 0 else -self
        return Range(arb(0), max((-self).hi, self.hi))

    def __add__(self, other: "Range") -> "Range":
        return Range.of(self.lo + other.lo, self.hi + other.hi)

    def __mul__(self, other: "Range") -> "Range":
        ends = [
            end
            for a in (self.lo, self.hi)
            for b in (other.lo, other.hi)
            for end in _product_ends(a, b)
        ]
        return Range(min(ends), max(ends))

    def rising(self, function: Callable[[arb], arb], floor: arb = -INFINITY) -> "Range":
        """The image under an increasing function that stays above `floor`."""
        lo = _down(function(self.lo)) if self.lo.is_finite() else floor
        return Range(max(lo, floor), _up(function(self.hi)) if self.hi.is_finite() else INFINITY)

    def exp(self) -> "Range":
        return self.rising(arb.exp, arb(0))

    def log_size(self) -> "Range":
        return abs(self).rising(arb.log)


def _product_ends(a: arb, b: arb) -> list[arb]:
    if a.is_zero() or b.is_zero():
        return [arb(0)]
    if a.is_finite() and b.is_finite():
        return [_down(a * b), _up(a * b)]
    return [INFINITY if (a > 0) == (b > 0) else -INFINITY]
