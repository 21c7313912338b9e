"""The worst-case law of a derivation at one root, with numbers for its parameters."""

import math
from functools import cache
from typing import Any

import sympy as sp

from maxloss.numeric.compiled.evaluation import evaluate, evaluate_in_floats, portable
from maxloss.numeric.solver.interface import Regime
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.symbols import theta
from maxloss.symbolic.derivation import Derivation
from maxloss.symbolic.deriving.worst_case import TiltedLaw, WorstCase, law_at_top
from maxloss.symbolic.model import Model


def tilted_by(model: Model, root: float, cgf: float) -> TiltedLaw:
    """The density exp(θ̄L − Λ(θ̄)) of Breuer and Csiszár's eq. 9, from these two numbers."""
    return TiltedLaw(sp.exp(sp.Float(root) * model.loss) * sp.exp(-sp.Float(cgf)), model.factors)


def worst_law(d: Derivation, root: Any, regime: Regime, digits: int | None) -> WorstCase | None:
    law: WorstCase | None
    if root == 0 or (regime == Regime.SATURATED and d.k_max == 0):
        law = law_at_top(d.model, sp.oo, sp.S.Zero)
    elif regime == Regime.SATURATED:
        law = law_at_top(d.model, d.ess_sup, d.k_max)
    else:  # A θ̄ beyond the range of floats gives no density.
        law = d._tilted if root < math.inf else None

    working = (digits or 17) + 3

    def number(expr: sp.Expr) -> sp.Float:
        if digits is None and expr.has(*UNEVALUATED):
            value = evaluate_in_floats(expr, {theta: root})
            if 1e-300 < abs(value) < 1e300:  # A normalising constant may leave the range of floats.
                return sp.Float(value, working)
        return sp.Float(evaluate(expr, {theta: root}, working), working)

    # Products go factor by factor, as every probability of a finite law has the same long divisor.
    @cache
    def with_numbers(expr: Any) -> Any:
        """A formula in the factors, with every part that depends on θ alone computed."""
        if expr.is_Mul:
            parts = list(map(with_numbers, expr.args))
            if any(part.is_Float for part in parts):
                parts = [part.evalf(working) if part.is_number else part for part in parts]
            return sp.Mul(*parts)
        if not expr.has(theta, *UNEVALUATED):
            return expr
        is_constant = isinstance(expr, sp.Expr) and expr.free_symbols <= {theta}
        return number(expr) if is_constant else expr.func(*map(with_numbers, expr.args))

    def computed(expr: sp.Expr) -> Any:
        if (found := with_numbers(expr)).free_symbols:
            return found.xreplace({f: sp.Float(f, digits or 15) for f in found.atoms(sp.Float)})
        value = portable(found) if found.is_Float else evaluate(found, {}, working)
        return value if digits else float(value)

    return law and law.map(computed, checked=False)
