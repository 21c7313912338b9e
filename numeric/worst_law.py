"""The worst-case law of a derivation at one root, with numbers for its parameters."""

from typing import Any

import sympy as sp

from maxloss.numeric.formula import evaluate, evaluate_in_floats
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

    def number(expr: sp.Expr) -> Any:
        at_root = {theta: root}
        return evaluate(expr, at_root, digits) if digits else evaluate_in_floats(expr, at_root)

    def with_numbers(expr: Any) -> Any:
        """A formula in the factors, with every part that depends on θ alone computed."""
        if not expr.has(theta, sp.Integral, sp.Sum):
            return expr
        if isinstance(expr, sp.Expr) and expr.free_symbols <= {theta}:
            value = number(expr)
            # A normalising constant may lie beyond the range of floats.
            is_lost = not digits and not 1e-300 < abs(value) < 1e300
            return sp.Float(evaluate(expr, {theta: root}, 17) if is_lost else value, digits or 17)
        if expr.is_Mul:
            constant = sp.Mul(*(part for part in expr.args if part.free_symbols <= {theta}))
            rest = [part for part in expr.args if not part.free_symbols <= {theta}]
            return sp.Mul(*map(with_numbers, [constant, *rest]))
        return expr.func(*map(with_numbers, expr.args))

    def computed(expr: sp.Expr) -> Any:
        return number(expr) if expr.free_symbols <= {theta} else with_numbers(expr)

    return law and law.map(computed, checked=False)
