"""The groups of factors over which a loss is a sum (Breuer et al. 2009, Propositions 2 and 3).

Two factors belong together if their cross derivative does not vanish. The propositions assume a
smooth loss: across a jump or a kink all cross derivatives can vanish and the loss still be no
sum. So an interaction is shown by a mixed difference, which needs no derivative.
"""

import random
from collections.abc import Iterator
from itertools import combinations, product
from typing import Any

import sympy as sp
from scipy.cluster.hierarchy import DisjointSet

from maxloss.numeric.formula import evaluate
from maxloss.numeric.scenarios.ellipsoid import Ellipsoid
from maxloss.numeric.scenarios.inputs import Names, name_list
from maxloss.numeric.scenarios.naming import factor_positions, read_formula, spelling
from maxloss.symbolic.analysis.branches import BRANCHING
from maxloss.symbolic.budget import attempt
from maxloss.symbolic.errors import MaxLossError, UndecidedError

_NOT_SMOOTH = (*BRANCHING, sp.floor, sp.ceiling, sp.atan2, sp.Mod)
_SECONDS = 5
_DIGITS = 20


def _draws(expr: sp.Expr, symbols: list[sp.Symbol], count: int) -> Iterator[list[dict]]:
    """Pairs of points, on the scale of 1 and on the scales of the formula's own constants."""
    rng, scales = random.Random(0), sorted({abs(n) for n in expr.atoms(sp.Rational) if n})

    def value(symbol: sp.Symbol, trial: int) -> sp.Expr:
        scale = rng.choice([*scales, sp.S(10) ** rng.randint(-3, 4)]) if trial > 1 else 1
        size = scale * sp.Rational(rng.randrange(1, 2018), 1009)
        positive = symbol.is_nonnegative or (trial % 2 == 0 and not symbol.is_nonpositive)
        sign = 1 if positive else -1 if symbol.is_nonpositive else rng.choice([-1, 1])
        return sign * (sp.ceiling(size) if symbol.is_integer else size)

    for trial in range(count):
        yield [{symbol: value(symbol, trial) for symbol in symbols} for _ in range(2)]


def _mixed_difference(expr: sp.Expr, corners: list[dict], digits: int) -> Any:
    a, b, c, d = (evaluate(expr, corner, digits) for corner in corners)
    difference = (a - b) - (c - d)
    return difference if abs(difference) * 10**10 > max(map(abs, (a, b, c, d))) else 0


def _shows_interaction(expr: sp.Expr, x: sp.Symbol, y: sp.Symbol, trials: int) -> bool:
    for first, second in _draws(expr, sorted(expr.free_symbols, key=str), trials):
        pairs = product((first[x], second[x]), (first[y], second[y]))
        corners = [first | {x: u, y: v} for u, v in pairs]
        # Where the formula is zero in disguise, its values are noise that moves with the precision.
        rough = _mixed_difference(expr, corners, _DIGITS)
        if rough and abs(_mixed_difference(expr, corners, 2 * _DIGITS) / rough - 1) < 1e-3:
            return True
    return False


def _is_smooth(expr: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> bool:
    return not any(part.has(x, y) for part in expr.atoms(*_NOT_SMOOTH))


def _shared_terms(expr: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> sp.Expr:
    return sp.Add(*(term for term in sp.Add.make_args(expr) if {x, y} <= term.free_symbols))


def _interact(expr: sp.Expr, x: sp.Symbol, y: sp.Symbol) -> bool:
    expr = _shared_terms(expr, x, y)
    if expr == 0:
        return False
    if attempt(_SECONDS, lambda: _shows_interaction(expr, x, y, 4)):
        return True
    expanded = attempt(_SECONDS, lambda: sp.expand(expr))
    expr = expr if expanded is None else _shared_terms(expanded, x, y)
    if expr == 0:
        return False
    if attempt(_SECONDS, lambda: _shows_interaction(expr, x, y, 150)):
        return True
    if _is_smooth(expr, x, y):
        cross = sp.diff(expr, x, y)
    else:
        u, v = (sp.Dummy(**symbol.assumptions0) for symbol in (x, y))
        plain = expr.rewrite(sp.Max, sp.Min, sp.Abs)
        cross = plain - plain.subs(x, u) - plain.subs(y, v) + plain.subs({x: u, y: v})
    if attempt(_SECONDS, lambda: sp.simplify(cross)) == 0:
        return False
    if _is_smooth(expr, x, y) and attempt(_SECONDS, lambda: _is_not_zero(cross)):
        return True
    raise UndecidedError(
        f"No interaction of {x} and {y} in {expr} was found, but none could be ruled out either."
    )


def _is_not_zero(expr: sp.Expr) -> bool:
    draws = _draws(expr, sorted(expr.free_symbols, key=str), 8)
    return any(expr.xreplace(point).is_nonzero for point, _ in draws)


def _factors(loss: Any, factors: Any) -> tuple[sp.Expr, dict[str, sp.Symbol | None]]:
    """The formula in real symbols, and each factor's symbol if it has one there."""
    names = factors.names if isinstance(factors, Ellipsoid) else name_list(factors or ())
    expr = read_formula(loss, names)
    real = {s: sp.Symbol(s.name, real=True) for s in expr.free_symbols if not s.is_real}
    expr = expr.xreplace(real)
    symbols = {symbol.name: symbol for symbol in sorted(expr.free_symbols, key=str)}
    if factors is None:
        return expr, dict(symbols)
    found = {name: symbols.get(name, symbols.get(spelling(name))) for name in names}
    if isinstance(factors, Ellipsoid) and not any(found.values()):
        found |= {names[i]: symbols[w] for w, i in factor_positions([*symbols], factors).items()}
    return expr, found


def additive_groups(loss: Any, factors: Any = None) -> tuple[Names, ...]:
    """The finest groups of factors whose loss contributions add up to 100% in every scenario.

    `loss` is text or SymPy. `factors` is an ellipsoid or a list of names; other symbols are then
    parameters, and the groups hold for all their values. By default every symbol is a factor.
    """
    if callable(loss) and not isinstance(loss, sp.Basic):
        raise MaxLossError("Cross derivatives need the loss as text or SymPy, not as a callable.")
    expr, symbols = _factors(loss, factors)
    groups, doubts = DisjointSet(symbols), []
    for (first, x), (second, y) in combinations(symbols.items(), 2):
        try:
            if x and y and not groups.connected(first, second) and _interact(expr, x, y):
                groups.merge(first, second)
        except UndecidedError as doubt:
            doubts.append((first, second, doubt))
    for first, second, open_doubt in doubts:
        if not groups.connected(first, second):
            raise open_doubt
    in_order = (tuple(n for n in symbols if groups.connected(n, name)) for name in symbols)
    return tuple(dict.fromkeys(in_order))
