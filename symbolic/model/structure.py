"""How a loss and its factors hang together: what is needed, what is independent, what is fixed."""

from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from itertools import count
from typing import Any

import sympy as sp

from maxloss.symbolic.analysis.branches import BRANCHING
from maxloss.symbolic.analysis.signs import under, with_conditions
from maxloss.symbolic.base.errors import MaxLossError
from maxloss.symbolic.base.symbols import t
from maxloss.symbolic.base.tidy import linear_terms
from maxloss.symbolic.base.work import spend
from maxloss.symbolic.laws import Law, Normal
from maxloss.symbolic.model.model import Factor, Factors, symbols_of


def needed(loss: sp.Expr, factors: Factors) -> Factors:
    """The factors in the loss, and those that their laws name."""
    used, kept = set(loss.free_symbols), []
    for factor in reversed(factors):
        if not used.isdisjoint(factor.symbols):
            kept.append(factor)
            used |= factor.law.free_symbols
    return tuple(reversed(kept))


def without(factors: Factors, removed: Collection[Factor]) -> Factors:
    return tuple(factor for factor in factors if factor not in removed)


def with_law(factors: Factors, factor: Factor, law: Law) -> Factors:
    return tuple(Factor(f.symbols, law) if f == factor else f for f in factors)


def roots(factors: Factors) -> Factors:
    """The factors whose laws name no other factor."""
    random = symbols_of(factors)
    return tuple(factor for factor in factors if random.isdisjoint(factor.law.free_symbols))


def leaves(factors: Factors) -> Factors:
    """The factors that no law names."""
    named = set().union(*(factor.law.free_symbols for factor in factors))
    return tuple(factor for factor in factors if named.isdisjoint(factor.symbols))


def inside_functions(loss: sp.Expr) -> set[sp.Symbol]:
    """The symbols within a function other than a kink or a rounding."""
    nodes = (
        n for n in loss.atoms(sp.Function) if not isinstance(n, (*BRANCHING, sp.floor, sp.ceiling))
    )
    return set().union(*(node.free_symbols for node in nodes))


def _inside_curves(expr: sp.Basic) -> set[sp.Symbol]:
    """The symbols within a power or a function that no kink cuts short."""
    if isinstance(expr, sp.Pow | sp.Function) and not expr.has(*BRANCHING, sp.floor, sp.ceiling):
        return set(expr.free_symbols)
    return set().union(*map(_inside_curves, expr.args if expr.is_Add or expr.is_Mul else ()))


def inner_choices(loss: sp.Expr, factors: Factors) -> list[Factors]:
    """Sets of factors that may be integrated out with the others held fixed, largest first."""
    # Against a normal density, the table has only polynomials and their kinks in the exponent.
    # An endless sum closes only over a line.
    in_functions, in_curves = inside_functions(loss), _inside_curves(loss)

    def may_close(factor: Factor) -> bool:
        if isinstance(factor.law, Normal):
            return factor.symbol not in in_functions
        if factor.symbol not in in_curves:
            return True
        _, hi, counting = factor.law.support()
        return not (counting and hi == sp.oo)

    last = tuple(filter(may_close, leaves(factors)))
    all_but_one = [without(last, [held]) for held in last] if len(last) > 2 else []
    choices = [last, *all_but_one, *((factor,) for factor in reversed(last))]
    return [choice for choice in dict.fromkeys(choices) if 0 < len(choice) < len(factors)]


def atom_count(law: Law) -> int | None:
    """How many values the law has, if they can be listed."""
    lo, hi, counting = law.support()
    if counting:
        listed = sp.S(hi - lo).is_Integer and law.density(sp.S(lo)) is not None
        return int(hi - lo + 1) if listed else None
    return len(law.atoms() or []) or None


def independent_groups(shapes: Iterable[sp.Expr], factors: Factors) -> list[list[sp.Expr]]:
    """Sort expressions into groups that share no factor, not even through a law."""
    groups: list[tuple[set[sp.Symbol], list[sp.Expr]]] = []
    for shape in shapes:
        symbols, members = symbols_of(needed(shape, factors)), [shape]
        for group in [group for group in groups if not group[0].isdisjoint(symbols)]:
            groups.remove(group)
            symbols, members = symbols | group[0], group[1] + members
        groups.append((symbols, members))
    return [members for _, members in groups]


def independent_parts(loss: sp.Expr, factors: Factors) -> tuple[sp.Expr, list[sp.Expr]]:
    """The loss as a constant plus independent terms."""
    terms = linear_terms(loss, symbols_of(factors))
    constant = terms.pop(sp.S.One, sp.S.Zero)
    groups = independent_groups(terms, factors)
    return constant, [sp.Add(*(terms[shape] * shape for shape in group)) for group in groups]


def _degenerate_value(law: Law, values: dict[sp.Basic, sp.Basic]) -> sp.Expr | None:
    """The constant that a law becomes at the edge of its range, as Normal(m, 0) does."""
    cgf = law.cgf(t)
    slope = sp.nan if cgf is None else sp.cancel(cgf.xreplace(values) / t)
    return None if slope.has(t, sp.nan, sp.zoo) else slope


def fixed(
    loss: sp.Expr, factors: Factors, symbol: sp.Symbol, value: sp.Expr
) -> tuple[sp.Expr, Factors]:
    """The loss and the other factors, given the value of one."""
    spend(3)
    values, rest = {symbol: value}, []
    for factor in (factor for factor in factors if symbol not in factor.symbols):
        try:
            rest.append(factor.replaced(values))
        except MaxLossError:
            if (constant := _degenerate_value(factor.law, values)) is None:
                raise
            values[factor.symbol] = constant
    try:
        given = loss.xreplace(values)
    except (TypeError, ValueError):  # SymPy refuses to compare what is not real.
        given = sp.nan
    if given.has(sp.nan, sp.zoo, sp.oo, -sp.oo) and not loss.has(sp.oo, -sp.oo):
        raise MaxLossError(f"The loss {loss} is undefined at {symbol} = {value}, which can occur.")
    return given, tuple(rest)


def given(factors: Factors) -> AbstractContextManager[None]:
    """Treat factors as parameters, of which it is known that they lie in their supports."""
    conditions: list[Any] = []
    for factor in (factor for factor in factors if len(factor.symbols) == 1):
        lo, hi, counting = factor.law.support()
        below = sp.Le if counting or factor.law.density(factor.symbol) is None else sp.Lt
        pairs = [(lo, factor.symbol), (factor.symbol, hi)]
        conditions += [below(a, b) for a, b in pairs if not sp.S(b - a).is_infinite]
    return under(with_conditions(conditions))


def has_density(law: Law) -> bool:
    """Building a density takes longer than most rules do, so it is avoided where possible."""
    if len(list(law.parts())) == 1:
        return type(law).density is not Law.density
    return law.density(sp.Dummy(real=True)) is not None


def symbol_for(name: str, law: Law) -> sp.Symbol:
    """A factor's symbol, with the assumptions that its support justifies."""
    if not has_density(law):
        return sp.Symbol(name, real=True)
    lo, _, counting = law.support()
    from_zero = bool(sp.S(lo).is_nonnegative)
    if counting:
        return sp.Symbol(name, integer=True, **({"nonnegative": True} if from_zero else {}))
    return sp.Symbol(name, **{"positive" if from_zero else "real": True})


def fresh_name(stem: str, taken: Collection[str]) -> str:
    names = (f"{stem}_{number}" if number else stem for number in count())
    return next(name for name in names if name not in taken)


def names_in(loss: sp.Expr, factors: Factors) -> set[str]:
    in_laws = (factor.law.free_symbols for factor in factors)
    return {symbol.name for symbol in symbols_of(factors).union(loss.free_symbols, *in_laws)}
