import sympy as sp

from maxloss.symbolic.analysis.cases import joined, leaves, split
from maxloss.symbolic.analysis.expectation import expectation, exponential_moment
from maxloss.symbolic.errors import UndecidedError
from maxloss.symbolic.model import Factors, symbols_of
from maxloss.symbolic.problem import Cumulant, Problem
from maxloss.symbolic.structure import given, inner_choices, without
from maxloss.symbolic.tidy import exponential, log_of


def _outer_cgf(conditional: sp.Expr, outer: Factors) -> sp.Expr:
    if len(outer) == 1 and not conditional.has(sp.Piecewise):
        try:
            shares = exponential_moment(conditional, sp.S.One, outer[0].symbol, outer[0].law)
            if all(closed for _, closed in shares):
                return log_of(sp.Add(*(share for share, _ in shares)))
        except UndecidedError:
            pass
    return sp.log(expectation(exponential(conditional), outer))


def _through(problem: Problem, inner: Factors) -> Cumulant | None:
    outer = without(problem.factors, inner)
    with given(outer):
        tree = split(lambda: problem.closed(problem.loss, inner), on=symbols_of(outer))
    conditionals = list(leaves(tree))
    if None in conditionals:
        return None
    conditional = joined(tree, lambda cumulant: cumulant and cumulant.cgf)
    return Cumulant(_outer_cgf(conditional, outer), parts=tuple(filter(None, conditionals[:1])))


def partial_integral(problem: Problem) -> Cumulant | None:
    """The tower rule: $Λ(θ) = log E[exp(Λ(θ | Y))]$, where $Λ(θ | Y)$ has a closed form."""
    found = []
    for inner in inner_choices(problem.factors):
        try:
            cumulant = _through(problem, inner)
        except UndecidedError:
            continue
        if cumulant and cumulant.is_closed():
            return cumulant
        found += [cumulant] if cumulant else []
    return min(found, key=lambda cumulant: cumulant.cgf.count(sp.Integral), default=None)
