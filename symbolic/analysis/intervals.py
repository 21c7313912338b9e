"""Bounds on a formula in one variable over an interval, in floats that are rounded outwards."""

import math
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp
from sympy.core.cache import cacheit

from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.base.symbols import Phi

Interval = tuple[float, float]
Enclosure = Callable[[Interval], Interval]

EVERYTHING = (-math.inf, math.inf)
# Well above the few units in the last place by which the functions of `math` may be out.
_SLACK = 8 * sys.float_info.epsilon
_LARGEST = sys.float_info.max
# Nearer to underflow or overflow, rounding is no longer relative.
_SAFE_RANGE = 1e250


class NoEnclosure(Exception):
    """The formula holds a function whose bounds are not known."""


def _outwards(lo: float, hi: float) -> Interval:
    if math.isnan(lo) or math.isnan(hi):
        return EVERYTHING
    lo, hi = min(lo, _LARGEST), max(hi, -_LARGEST)
    return lo - _SLACK * abs(lo), hi + _SLACK * abs(hi)


def _added(a: Interval, b: Interval) -> Interval:
    return _outwards(a[0] + b[0], a[1] + b[1])


def _multiplied(a: Interval, b: Interval) -> Interval:
    corners = [u * v if u and v else 0.0 for u in a for v in b]
    return _outwards(min(corners), max(corners))


def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(a[1], -a[0])


def _saturating(function: Callable[[float], float], value: float) -> float:
    try:
        return function(value)
    except (OverflowError, ZeroDivisionError):
        return math.copysign(math.inf, value)


def _rising(function: Callable[[float], float]) -> Enclosure:
    return lambda a: _outwards(_saturating(function, a[0]), _saturating(function, a[1]))


def _raised(a: Interval, power: sp.Expr) -> Interval:
    exponent = abs(float(power))
    if power.is_even:
        a = _size(a)
    elif not power.is_odd:  # The formula is real, so only rounding can have made the base negative.
        a = max(a[0], 0.0), max(a[1], 0.0)
    lo, hi = _rising(lambda u: math.copysign(abs(u) ** exponent, u))(a)
    if power > 0:
        return lo, hi
    if lo < 0 < hi:
        return EVERYTHING
    return _outwards(1 / hi if hi else -math.inf, 1 / lo if lo else math.inf)


def _cosine(a: Interval) -> Interval:
    """As its slope is at most 1."""
    if not a[1] - a[0] < 4:
        return -1.0, 1.0
    centre, radius = math.cos(sum(a) / 2), (a[1] - a[0]) / 2 + _SLACK * (1 + _size(a)[1])
    return max(centre - radius, -1.0), min(centre + radius, 1.0)


def _negated(a: Interval) -> Interval:
    return -a[1], -a[0]


_FUNCTIONS: dict[Any, Enclosure] = {
    sp.exp: _rising(math.exp),
    sp.log: _rising(lambda u: math.log(u) if u > 0 else -math.inf),
    sp.sinh: _rising(math.sinh),
    sp.tanh: _rising(math.tanh),
    sp.asinh: _rising(math.asinh),
    sp.atan: _rising(math.atan),
    sp.erf: _rising(math.erf),
    sp.erfc: lambda a: _rising(lambda u: math.erfc(-u))(_negated(a)),
    Phi: lambda a: _rising(lambda u: math.erfc(-u) / 2)(_multiplied(a, (0.5**0.5,) * 2)),
    sp.cosh: lambda a: _rising(math.cosh)(_size(a)),
    sp.cos: _cosine,
    sp.sin: lambda a: _cosine(_added(a, _outwards(-math.pi / 2, -math.pi / 2))),
}


@cacheit
def _evaluated(number: sp.Expr) -> Interval:
    if not number.is_number or not (value := number.evalf(20)).is_Number:
        raise NoEnclosure
    return _outwards(float(value), float(value))


def _moderate(bounds: Interval) -> Interval | None:
    return bounds if 1 / _SAFE_RANGE < _size(bounds)[1] < _SAFE_RANGE else None


@cacheit
def number_bounds(number: sp.Expr) -> Interval | None:
    """Far quicker than `evalf`. None unless every step is real, and of a moderate size."""
    is_quantile = isinstance(number, sp.erfinv) and number.args[0].is_Rational
    if number.is_Rational or number.is_NumberSymbol or is_quantile or isinstance(number, Root):
        try:
            return _moderate(_evaluated(number))
        except NoEnclosure:
            return None
    if not (number.is_Add or number.is_Mul or number.is_Pow or number.func in _FUNCTIONS):
        return None
    if len(parts := list(filter(None, map(number_bounds, number.args)))) < len(number.args):
        return None
    if number.is_Add:
        bounds = reduce(_added, parts)
    elif number.is_Mul:
        bounds = reduce(lambda a, b: _moderate(_multiplied(a, b)) or EVERYTHING, parts)
    elif number.is_Pow and number.exp.is_Integer:
        bounds = _raised(parts[0], number.exp)
    elif (number.is_Pow or isinstance(number, sp.log)) and not parts[0][0] > 0:
        return None
    elif number.is_Pow:
        bounds = _FUNCTIONS[sp.exp](_multiplied(parts[1], _FUNCTIONS[sp.log](parts[0])))
    else:
        bounds = _FUNCTIONS[number.func](parts[0])
    return _moderate(bounds)


def _with_one_x(product: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """x/√(c + ax²) as a function of one occurrence of x, whose bounds stay tight far out."""
    for root in product.args if x in product.args else ():
        if root.is_Pow and root.exp == -sp.S.Half:
            constant, square = root.base.as_coeff_Add()
            weight, shape = square.as_coeff_Mul()
            if shape == x**2 and constant > 0 and weight > 0:
                angle = sp.asinh(sp.sqrt(weight / constant) * x)
                rest = (factor for factor in product.args if factor not in (x, root))
                return sp.Mul(*rest, sp.tanh(angle, evaluate=False), 1 / sp.sqrt(weight))
    return product


def enclosure(expr: sp.Expr, x: sp.Symbol) -> Enclosure:
    """A function from an interval of x to one that holds all values of the formula there."""
    if expr == x:
        return lambda a: a
    if not expr.has(x):
        bounds = _evaluated(expr)
        return lambda _: bounds
    if expr.is_Pow and expr.exp.has(x):
        return enclosure(sp.exp(expr.exp * sp.log(expr.base), evaluate=False), x)
    if expr.is_Pow and expr.exp.is_number:
        base, power = enclosure(expr.base, x), expr.exp
        return lambda a: _raised(base(a), power)
    if expr.is_Mul and (tighter := _with_one_x(expr, x)) is not expr:
        return enclosure(tighter, x)
    if expr.is_Add or expr.is_Mul:
        parts, combine = (
            [enclosure(a, x) for a in expr.args],
            _added if expr.is_Add else _multiplied,
        )
        return lambda a: reduce(combine, [part(a) for part in parts])
    if expr.func not in _FUNCTIONS:
        raise NoEnclosure
    inner, outer = enclosure(expr.args[0], x), _FUNCTIONS[expr.func]
    return lambda a: outer(inner(a))
