"""Trying the rules in turn."""

import inspect
from dataclasses import replace

import sympy as sp

from maxloss.symbolic.domains import analysed_boundary
from maxloss.symbolic.errors import MaxLossError
from maxloss.symbolic.model import Model
from maxloss.symbolic.problem import Cumulant, NoClosedForm, Problem, Rule, Step
from maxloss.symbolic.rules import RULES
from maxloss.symbolic.symbols import t, theta


def add_rule(rule: Rule) -> Rule:
    """Have `derive` try this rule before all others. The docstring states its identity."""
    if not callable(rule):
        raise MaxLossError("A rule is a function from a problem to a Cumulant, or to None.")
    RULES.insert(0, rule)
    return rule


def _statement(rule: Rule) -> str:
    return " ".join((inspect.getdoc(rule) or f"By {rule.__name__}.").split("\n\n")[0].split())


def apply_rules(problem: Problem) -> Cumulant | None:
    """The first rule's result. None only where the problem asks for a closed form."""
    for rule in RULES:
        try:
            found = rule(problem)
        except NoClosedForm:
            return None
        if found is not None:
            cgf = sp.S(found.cgf).xreplace({theta: t})
            shown = cgf.xreplace({t: theta}) if not cgf.has(sp.Piecewise) or problem.side > 0 else _shown(cgf)
            step = Step(
                rule.__name__, _statement(rule), problem.loss, problem.factors, shown, found.definitions
            )
            domain = found.domain or (lambda side: analysed_boundary(problem, side))
            return replace(found, cgf=cgf, domain=domain, step=step)
    return None


def _shown(cgf: sp.Expr) -> sp.Expr:
    """In a θ of either sign, so that no branch is dropped."""
    return cgf.xreplace({t: sp.Symbol(theta.name, real=True)})


def problem_of(model: Model) -> Problem:
    taken = frozenset([*model.symbols, "k", "theta"])
    return Problem(model.loss, model.factors, apply_rules, taken=taken).sub(model.loss)
