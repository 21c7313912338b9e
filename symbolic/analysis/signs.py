"""Signs of expressions in the parameters, under the facts of the current case.

Code asks `sign(a)` as if the parameters were numbers. When the facts do not settle it, a `Fork`
is raised, and `cases.split` runs the code again for each possible answer.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.cache import cacheit
from sympy.core.evalf import PrecisionExhausted

from maxloss.symbolic.analysis.branches import SIGNS_MEETING, choose_branches, difference, is_true
from maxloss.symbolic.analysis.intervals import number_bounds
from maxloss.symbolic.analysis.linear_facts import feasible_signs, signs_by_assumption
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import size, t
from maxloss.symbolic.base.tidy import factored
from maxloss.symbolic.base.work import spend

ANY_SIGN = frozenset({-1, 0, 1})

_ZERO_DIGITS = 700
_NODES_IN_A_UNIT = 4


class Facts(NamedTuple):
    signs: tuple[tuple[sp.Expr, frozenset[int]], ...] = ()
    values: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()
    """Parameters that this case has fixed."""

    def applied_to(self, expr: sp.Expr) -> sp.Expr:
        for symbol, value in self.values:
            expr = expr.xreplace({symbol: value})
        return expr


class Fork(Exception):
    """The answer turns on the sign of `expr`, which may be any of `signs`."""

    def __init__(self, expr: sp.Expr, signs: set[int]) -> None:
        self.expr, self.signs = expr, signs


_facts: ContextVar[Facts | None] = ContextVar("facts", default=None)


def current_facts() -> Facts:
    return _facts.get() or Facts()


@contextmanager
def under(facts: Facts) -> Iterator[None]:
    token = _facts.set(facts)
    try:
        yield
    finally:
        _facts.reset(token)


def with_conditions(conditions: Iterable[Any]) -> Facts:
    """The current facts, and the given conditions too."""
    facts = current_facts()
    relations = [
        part for c in conditions for part in sp.And.make_args(c) if isinstance(part, sp.Rel)
    ]
    gaps = [(facts.applied_to(difference(r.lhs, r.rhs)), r.rel_op) for r in relations]
    added = [(gap, frozenset(SIGNS_MEETING[op])) for gap, op in gaps if gap.free_symbols]
    return facts._replace(signs=(*facts.signs, *added))


def with_sign(expr: sp.Expr, sign: int) -> Facts:
    """The current facts, and this one too. A zero fixes a parameter where it can."""
    facts = current_facts()
    by_freedom = sorted(expr.free_symbols, key=lambda s: (len(s.assumptions0), s.name))
    for symbol in by_freedom if sign == 0 else []:
        rest, term = expr.as_independent(symbol, as_Add=True)
        slope, core = term.as_independent(symbol, as_Add=False)
        if core == symbol and slope.is_nonzero:
            own = (symbol, frozenset(signs_by_assumption(symbol)))
            fixed = Facts(values=((symbol, -rest / slope),))
            signs = tuple((fixed.applied_to(fact), signs) for fact, signs in (*facts.signs, own))
            usable = tuple(fact for fact in signs if not fact[0].has(sp.nan, sp.zoo))
            return Facts(usable, facts.values + fixed.values)
    return facts._replace(signs=(*facts.signs, (expr, frozenset({sign}))))


def resolve(expr: sp.Expr, keeping: Collection[sp.Symbol] = ()) -> sp.Expr:
    """The expression in the current case, without the branches that turn on parameters alone."""
    kept = {t, *keeping}
    return choose_branches(current_facts().applied_to(sp.S(expr)), sign, kept.isdisjoint)


@cacheit
def _sign_of_number(number: sp.Expr) -> int:
    if number.is_Rational or number in (sp.oo, -sp.oo):
        return int(sp.sign(number))
    if (bounds := number_bounds(number)) and (bounds[0] > 0 or bounds[1] < 0):
        return 1 if bounds[0] > 0 else -1
    try:
        value = number.evalf(15, maxn=_ZERO_DIGITS, strict=True)
    except PrecisionExhausted:
        return 0
    if not (value.is_Number and value.is_extended_real):
        raise UndecidedError(f"{number} is not a real number")
    return int(sp.sign(value))


def _has_square_root(expr: sp.Expr) -> bool:
    return any(power.exp == sp.S.Half and power.free_symbols for power in expr.atoms(sp.Pow))


def _with_same_sign(expr: sp.Expr) -> sp.Expr | None:
    """A simpler expression, found by undoing a logarithm, an exponential or a square root."""
    if isinstance(expr, sp.log):
        return expr.args[0] - 1
    if isinstance(expr, sp.besselk | sp.expint | sp.uppergamma | sp.lowergamma | sp.gamma):
        return sp.S.One if known_sign(expr.args[-1]) == 1 else None
    logs = [term.as_coeff_Mul() for term in expr.args] if expr.is_Add else []
    if logs and all(isinstance(core, sp.log) and abs(weight) == 1 for weight, core in logs):
        return sp.Mul(*(core.args[0] ** weight for weight, core in logs)) - 1
    for term in expr.args if expr.is_Add else ():
        rest, core = expr - term, term.as_coeff_Mul()[1]
        is_root = _has_square_root(term) and not _has_square_root(term**2 + rest)
        if is_root or (len(expr.args) == 2 and isinstance(core, sp.exp) and core.free_symbols):
            first, second = sign(term), sign(rest)
            if first * second >= 0:
                return sp.S(first or second)
            if is_root:
                return first * sp.expand(term**2 - rest**2)
            return first * (core.exp - sp.log(-rest * core / term))
    return None


def _open_signs(expr: sp.Expr) -> set[int]:
    """The signs that the facts allow, found without forking."""
    if expr.is_number:
        return {_sign_of_number(expr)}
    signs = signs_by_assumption(expr)
    known = current_facts().signs
    for fact, allowed in known:
        if fact in (expr, -expr):
            signs &= {sign if fact == expr else -sign for sign in allowed}
    if len(signs) > 1 and (known or expr.is_Add):
        signs &= feasible_signs(expr, known)
    return signs


def sign(expr: sp.Expr, among: Collection[int] = ANY_SIGN) -> int:
    """−1, 0 or 1. `among` is what the caller knows already."""
    spend()
    if isinstance(expr, sp.Rational) and (side := (expr.p > 0) - (expr.p < 0)) in among:
        return int(side)
    expr = resolve(expr)
    if expr.has(sp.nan, sp.zoo):
        raise UndecidedError("a value that is undefined came up")
    signs = _open_signs(expr) & set(among)
    if len(signs) <= 1:
        # No sign at all means that this case cannot occur, and then any answer will do.
        return min(signs, default=max(among))
    spend(sum(1 for _ in sp.preorder_traversal(expr)) // _NODES_IN_A_UNIT)
    factors = sp.Mul.make_args(factored(expr))
    if factors != (expr,) and (len(factors) > 1 or not factors[0].is_Add):
        product = 1
        for factor in factors:
            product *= sign(factor) if product else 0
        return product if product in among else max(among)
    if expr.is_Pow:
        odd = expr.exp.is_odd
        base = sign(expr.base, ANY_SIGN if expr.exp.is_integer else (0, 1))
        return base if odd else abs(base)
    if (simpler := _with_same_sign(expr)) is not None:
        return sign(simpler, among)
    if expr.is_Add and (one_sided := _sign_of_like_terms(expr)) is not None:
        return one_sided
    if not expr.free_symbols.isdisjoint({t, size}):
        raise UndecidedError("the sign of a term varies with θ")
    if expr.could_extract_minus_sign():
        raise Fork(-expr, {-sign for sign in signs})
    raise Fork(expr, signs)


def known_sign(expr: sp.Expr) -> int | None:
    """The sign if the facts settle it, without opening new cases."""
    try:
        return sign(expr)
    except (Fork, UndecidedError):
        return None


def _sign_of_like_terms(expr: sp.Expr) -> int | None:
    signs = {known_sign(term) for term in expr.args} - {0}
    return next(iter(signs), 0) if len(signs) <= 1 else None


def square_root(expr: sp.Expr) -> sp.Expr:
    """√expr, with the square of a factor taken out where its sign is known."""
    inside, outside = sp.S.One, sp.S.One
    for factor in sp.Mul.make_args(factored(expr)):
        base, power = factor.as_base_exp()
        if power.is_even and (side := known_sign(base)):
            outside *= (side * base) ** (power / 2)
        else:
            inside *= factor
    return outside * sp.sqrt(inside)


def compare(a: sp.Expr, b: sp.Expr) -> int:
    """The sign of a − b, where either may be infinite."""
    return sign(difference(resolve(a), resolve(b)))


def holds(condition: Any) -> bool:
    return is_true(condition, sign, resolve)
