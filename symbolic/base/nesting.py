"""Integrals, sums and expectations that stay unevaluated, and can stand around others.

SymPy's constructors pull a Piecewise out of an inner integral, and so set its variable free.
"""

from typing import Any

import sympy as sp

from maxloss.symbolic.base.storing import reduced


def _unfolded(kind: type, function: sp.Expr, limits: tuple[Any, ...]) -> Any:
    made = sp.Expr.__new__(kind, sp.S(function), *(sp.Tuple(*limit) for limit in limits))
    made.is_commutative = True
    return made


class Integral(sp.Integral):
    __reduce_ex__ = reduced

    def __new__(cls, function: sp.Expr, *limits: Any) -> "Integral":
        return _unfolded(cls, function, limits)

    def _eval_is_zero(self) -> bool | None:
        return self.function.is_zero or None

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        """SymPy's own rebuilds the integrand once for each variable."""
        found = set(self.function.free_symbols)
        for variable, *ends in self.limits:
            found = (found - {variable}) | sp.Tuple(*ends).free_symbols
        return found


class Sum(sp.Sum):
    __reduce_ex__ = reduced

    def __new__(cls, function: sp.Expr, *limits: Any) -> "Sum":
        return _unfolded(cls, function, limits)


class HeldLaw(sp.Atom):
    """A law as a leaf of a formula, with its symbols in a fixed order."""

    __reduce_ex__ = reduced
    law: Any
    symbols: tuple[sp.Symbol, ...]

    def __new__(cls, law: Any) -> "HeldLaw":
        held = super().__new__(cls)
        held.law, held.symbols = law, tuple(sp.ordered(law.free_symbols))
        return held

    def __getnewargs__(self) -> tuple[Any]:
        return (self.law,)

    def _hashable_content(self) -> tuple[Any, ...]:
        return repr(self.law), *self.symbols

    def _sympystr(self, printer: Any) -> str:
        return repr(self.law)


class Expectation(sp.Expr):
    """E[function], where `variable` has a law with no density to write out."""

    __reduce_ex__ = reduced
    is_commutative = True

    def __new__(cls, function: sp.Expr, variable: sp.Symbol, law: Any, *values: sp.Expr) -> Any:
        # The values of the law's symbols are arguments, so that substitution reaches them.
        if not isinstance(law, HeldLaw):
            law = HeldLaw(law)
            values = law.symbols
        if not sp.S(function).has(variable):
            return sp.S(function)
        return super().__new__(cls, function, variable, law, *map(sp.S, values))

    @property
    def function(self) -> sp.Expr:
        return self.args[0]

    @property
    def variable(self) -> sp.Symbol:
        return self.args[1]

    @property
    def law(self) -> Any:
        held, *values = self.args[2:]
        given = dict(zip(held.symbols, values, strict=True))
        return held.law.map(lambda expr: sp.S(expr).xreplace(given), checked=False)

    @property
    def bound_symbols(self) -> list[sp.Symbol]:
        return [self.variable]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return (self.function.free_symbols - {self.variable}) | sp.Tuple(
            *self.args[3:]
        ).free_symbols

    def _eval_subs(self, old: sp.Basic, new: sp.Basic) -> sp.Expr | None:
        return self if old == self.variable else None

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        if sp.Tuple(*self.args[3:]).has(symbol):
            return None
        return self.func(self.function.diff(symbol), *self.args[1:])

    def _eval_is_positive(self) -> bool | None:
        return self.function.is_positive or None

    def _sympystr(self, printer: Any) -> str:
        return f"E[{printer._print(self.function)}]"

    def _latex(self, printer: Any) -> str:
        return rf"\operatorname{{E}}\left[{printer._print(self.function)}\right]"


UNEVALUATED = (sp.Integral, sp.Sum, Expectation)


def total(function: sp.Expr, limits: tuple[sp.Expr, ...], counting: bool) -> sp.Expr:
    """The unevaluated sum or integral."""
    if function == 0:
        return sp.S.Zero
    # SymPy takes c − ∞ for zero, and so the integral too, if it cannot tell that c is finite.
    has_odd_end = any(sp.S(end).is_number and sp.S(end).is_finite is None for end in limits[1:])
    inner = function.atoms(*UNEVALUATED)
    if has_odd_end or any(integral.has(sp.Piecewise) for integral in inner):
        return (Sum if counting else Integral)(function, limits)
    return (sp.Sum if counting else sp.Integral)(function, limits)
