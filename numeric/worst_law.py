"""The worst-case law of a derivation at one root, with numbers for its parameters."""

from typing import Any

import sympy as sp

from maxloss.numeric.formula import evaluate
from maxloss.numeric.interface import Regime
from maxloss.symbolic.derivation import Derivation
from maxloss.symbolic.symbols import theta
from maxloss.symbolic.worst_case import WorstCase, law_at_top


def worst_law(d: Derivation, root: Any, regime: Regime, digits: int | None) -> WorstCase | None:
    law: WorstCase | None
    if root == 0 or (regime == Regime.SATURATED and d.k_max == 0):
        law = law_at_top(d.model, sp.oo, sp.S.Zero)
    elif regime == Regime.SATURATED:
        law = law_at_top(d.model, d.ess_sup, d.k_max)
    else:
        law = d._tilted
    value = {theta: root}
    random = {symbol for factor in d.model.factors for symbol in factor.symbols}

    def computed(expr: sp.Expr) -> Any:
        if expr.free_symbols <= {theta}:
            number = evaluate(expr, value, digits or 17)
            return float(number) if digits is None else number
        return _with_numbers(expr, value, random, digits or 17)

    return law and law.map(computed, checked=False)


def _with_numbers(
    expr: Any, value: dict[sp.Symbol, Any], random: set[sp.Symbol], digits: int
) -> Any:
    """A formula in the factors, with every part that depends on θ alone computed."""
    if (
        isinstance(expr, sp.Expr)
        and expr.free_symbols <= {theta}
        and expr.has(theta, sp.Integral, sp.Sum)
    ):
        return sp.Float(evaluate(expr, value, digits), digits)
    if not expr.has(theta, sp.Integral, sp.Sum):
        return expr
    return expr.func(*(_with_numbers(argument, value, random, digits) for argument in expr.args))
