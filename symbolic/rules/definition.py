import sympy as sp

from maxloss.symbolic.analysis.expectation import expectation
from maxloss.symbolic.problem import Cumulant, Effort, Problem
from maxloss.symbolic.symbols import t


def definition(problem: Problem) -> Cumulant | None:
    """No closed form was found, so $Λ(θ) = log E[exp(θL)]$ stays an integral or a sum."""
    if problem.effort == Effort.CLOSED_ONLY:
        return None
    return Cumulant(sp.log(expectation(sp.exp(t * problem.loss), problem.factors)))
