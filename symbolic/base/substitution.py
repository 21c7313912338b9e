"""Building and substituting without SymPy's search for simplifications, where it can find none.

That search asks for the sign of every sum within a function, and takes most of a derivation's time.
"""

from collections.abc import Iterable
from functools import cmp_to_key

import sympy as sp
from sympy.core.cache import cacheit

from maxloss.symbolic.base.tidy import log_of_sum

_LONG_SUM = 60
_SLOW_TO_BUILD = (sp.Max, sp.Min, sp.Abs, sp.Piecewise, sp.Rel, sp.tanh, sp.sign, sp.Heaviside)


def exponential_sum(weights: Iterable[tuple[sp.Expr, sp.Expr]], variable: sp.Expr) -> sp.Expr:
    """Σ weight·exp(rate·variable) for distinct rates. SymPy would examine every term at length."""

    def term(rate: sp.Expr, weight: sp.Expr) -> sp.Expr:
        exponent = variable if rate == 1 else sp.Mul(rate, variable, evaluate=False)
        power = sp.exp(exponent, evaluate=False)
        return power if weight == 1 else sp.Mul(weight, power, evaluate=False)

    return sp.Add(*(w if rate == 0 else term(rate, w) for rate, w in weights), evaluate=False)


def _unevaluated(expr: sp.Expr, old: sp.Symbol, new: sp.Expr) -> sp.Expr:
    if not (expr.is_Add or expr.is_Mul or isinstance(expr, sp.exp)) or not expr.has(old):
        return expr.xreplace({old: new})
    return expr.func(*(_unevaluated(part, old, new) for part in expr.args), evaluate=False)


def _in_order(factors: list[sp.Expr]) -> sp.Expr:
    """The product of factors that do not combine, in the order that SymPy would give them."""
    numbers = [factor for factor in factors if factor.is_Number]
    others = sorted((f for f in factors if not f.is_Number), key=cmp_to_key(sp.Basic.compare))
    return sp.Mul(*numbers, *others, evaluate=False)


def scaled(weight: sp.Expr, factor: sp.Expr) -> sp.Expr:
    """weight·factor, for a function or a root that combines with nothing in the weight."""
    return _in_order([f for f in (*sp.Mul.make_args(weight), factor) if f != 1])


@cacheit
def substituted(expr: sp.Expr, old: sp.Symbol, new: sp.Expr) -> sp.Expr:
    """`xreplace`, which stays quick on logarithms and on long sums."""
    if expr == old:
        return new
    if not expr.has(old):
        return expr
    if expr.is_Add and len(expr.args) > _LONG_SUM and new.free_symbols:
        return _unevaluated(expr, old, new)
    parts = [substituted(part, old, new) for part in expr.args]
    # Scaling the variable gives a logarithm or an exponential nothing new to simplify.
    is_scaled = new.as_coeff_Mul()[1].is_Symbol
    if is_scaled and isinstance(expr, sp.log | sp.exp):
        return expr.func(*parts, evaluate=False)
    is_renamed = new.is_Symbol and all(
        a.func is b.func for a, b in zip(parts, expr.args, strict=True) if not a.is_Symbol
    )
    if is_renamed and expr.is_Mul and not expr.has(new):
        return _in_order(parts)
    return log_of_sum(*parts) if isinstance(expr, sp.log) else expr.func(*parts)


def along(expr: sp.Expr, old: sp.Symbol, new: sp.Expr) -> sp.Expr:
    """`xreplace` by a path on which the variable moves, with slow functions left unevaluated."""
    if expr == old:
        return new
    if not expr.has(old):
        return expr
    parts = [along(part, old, new) for part in expr.args]
    if isinstance(expr, _SLOW_TO_BUILD) or (isinstance(expr, sp.log) and parts[0].is_Add):
        return expr.func(*parts, evaluate=False)
    return expr.func(*parts)
