from maxloss.symbolic.laws.base import EVERYWHERE
from maxloss.symbolic.problem import Cumulant, Problem
from maxloss.symbolic.symbols import t


def constant(problem: Problem) -> Cumulant | None:
    """A constant $c$ has $Λ(θ) = cθ$."""
    return None if problem.factors else Cumulant(problem.loss * t, EVERYWHERE)
