import sympy as sp

from maxloss.symbolic.base.symbols import t
from maxloss.symbolic.expectations.expectation import expectation, with_densities
from maxloss.symbolic.rules.problem import Cumulant, CumulantProblem, Effort


def definition(problem: CumulantProblem) -> Cumulant | None:
    """No closed form was found, so $Λ(θ) = log E[exp(θL)]$ stays an integral or a sum."""
    if problem.effort == Effort.CLOSED_ONLY:
        return None
    if problem.effort == Effort.DOMAIN_ONLY:
        return Cumulant(sp.nan)
    loss, factors = with_densities(problem.loss, problem.factors, problem.taken)
    return Cumulant(sp.log(expectation(sp.exp(t * loss, evaluate=False), factors)))
