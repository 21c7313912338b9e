"""A number that is known only as the root of an equation."""

from collections.abc import Callable
from typing import Any

import mpmath
import sympy as sp
from sympy.core.cache import cacheit

from maxloss.symbolic.base.storing import reduced
from maxloss.symbolic.base.symbols import Phi

_MOST_BRACKETING_STEPS = 2500
# Each value of an integral takes a quadrature, whose cost rises steeply with its digits.
_GUARD_BITS, _COSTLY_GUARD_BITS = 100, 16
_ELEMENTARY = (sp.exp, sp.log, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan)


class Root(sp.Expr):
    """Root(f, z, lo, hi): the one z in (lo, hi) at which f turns from negative to positive."""

    __reduce_ex__ = reduced
    is_commutative = True
    is_real = True

    def __new__(cls, f: sp.Expr, z: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> "Root":
        return super().__new__(cls, f, z, sp.S(lo), sp.S(hi))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set().union(*(arg.free_symbols for arg in self.args)) - {self.args[1]}

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    def _eval_is_positive(self) -> bool | None:
        return self.args[2].is_nonnegative or None

    def _eval_derivative(self, parameter: sp.Symbol) -> sp.Expr:
        f, z = self.args[:2]
        return (-f.diff(parameter) / f.diff(z)).xreplace({z: self})

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        step = 104 if self.has(sp.Integral, sp.Sum) else 64  # One solution then serves floats.
        return _solved(self, step * (prec // step + 1)) if self.is_number else None

    def _sympystr(self, printer: Any) -> str:
        f, z, lo, hi = self.args
        return f"Root({printer._print(f.xreplace({z: sp.Symbol(z.name)}))}, {z.name}, {lo}, {hi})"

    def _latex(self, printer: Any) -> str:
        f, z, lo, hi = map(printer._print, self.args)
        return rf"\operatorname{{root}}_{{{lo} < {z} < {hi}}}\left({f}\right)"


def _value(expr: sp.Expr, z: sp.Symbol, point: Any) -> Any:
    """In the point's own mpmath context, which is many times quicker than `evalf`."""
    context = point.context
    if expr == z:
        return point
    if expr.is_Rational:
        return context.mpf(expr.p) / expr.q
    if expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, _ELEMENTARY):
        parts = [_value(part, z, point) for part in expr.args]
        if expr.is_Add or expr.is_Mul:
            return (context.fsum if expr.is_Add else context.fprod)(parts)
        return getattr(context, "power" if expr.is_Pow else type(expr).__name__)(*parts)
    if isinstance(expr, Phi):
        return context.ncdf(_value(expr.args[0], z, point))
    number = _to_digits(expr.xreplace({z: _as_float(point)}), context.dps)
    return context.convert(number._to_mpmath(context.prec))


@cacheit
def _to_digits(number: sp.Expr, digits: int) -> sp.Expr:
    return number.evalf(digits)


def _as_float(value: Any) -> sp.Float:
    return sp.Float._new(value._mpf_, value.context.prec, zero=False)


@cacheit
def _solved(root: Root, prec: int) -> sp.Expr | None:
    function, z, *ends = root.args
    context = mpmath.MPContext()
    context.prec = prec + (_COSTLY_GUARD_BITS if root.has(sp.Integral, sp.Sum) else _GUARD_BITS)

    def f(point: Any) -> Any:
        return context.re(_value(function, z, point))

    def toward(point: Any, end: Any) -> Any:
        is_far = context.isinf(end)
        return point + context.sign(end) * (1 + abs(point)) if is_far else (point + end) / 2

    lo, hi = (_value(end, z, context.zero) for end in ends)
    start = context.zero if context.isinf(lo) else lo
    a = b = toward(hi, lo) if context.isinf(lo) and context.isfinite(hi) else toward(start, hi)
    for _ in range(_MOST_BRACKETING_STEPS):
        if f(a) > 0:
            a, b = toward(a, lo), a
        elif f(b) < 0:
            a, b = b, toward(b, hi)
        else:
            found = _ridders(f, a, b, prec)
            return None if found is None else _as_float(found)
    return None


def _ridders(f: Callable[[Any], Any], a: Any, b: Any, prec: int) -> Any:
    """Ridders' method keeps the bracket, and converges quadratically."""
    fa, fb, last = f(a), f(b), a
    for _ in range(prec):
        if fa == 0 or fb == 0:
            return a if fa == 0 else b
        middle = (a + b) / 2
        fm = f(middle)
        best = middle - (middle - a) * fm / (fm**2 - fa * fb) ** 0.5
        if abs(best - last) <= abs(best) / 2 ** (prec + 8):
            return best
        last = best
        for point, value in ((middle, fm), (best, f(best))):
            if a < point < b:
                a, fa, b, fb = (point, value, b, fb) if value < 0 else (a, fa, point, value)
    return None
