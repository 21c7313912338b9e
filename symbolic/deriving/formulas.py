"""The formulas of a derivation: those that its stages found, and those that follow from them.

A question should cost only the work that it needs. Solving needs one case of the parameters, and
no formula at all for a long table, so costly formulas are derived when one of them is first read.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import sympy as sp

from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.storing import Stored
from maxloss.symbolic.base.symbols import k, theta
from maxloss.symbolic.base.tidy import compact, is_polynomial, linear_terms
from maxloss.symbolic.base.work import OutOfWork, limited
from maxloss.symbolic.deriving.guard import Result, analysed
from maxloss.symbolic.deriving.stages import derive_formulas, tail_arguments
from maxloss.symbolic.deriving.worst_case import TiltedLaw, WorstCase, tilted_law
from maxloss.symbolic.expectations.boundary import TailArgument
from maxloss.symbolic.laws import Discrete
from maxloss.symbolic.model import Model, symbols_of
from maxloss.symbolic.rules.problem import Step

# About a twentieth of a second's work, and the sizes from which arrays serve `solve` better.
_WORK_AT_ONCE = 250
_MOST_ATOMS_AT_ONCE, _MOST_JOINT_FACTORS_AT_ONCE = 200, 8
# A curved or kinked loss with more has too many cases for that work.
_MOST_PARAMETERS_AT_ONCE = 4


def _is_polynomial(model: Model) -> bool:
    return is_polynomial(model.loss, symbols_of(model.factors))


def _is_large(model: Model) -> bool:
    tables = (f.law for f in model.factors if isinstance(f.law, Discrete))
    return len(symbols_of(model.factors)) > _MOST_JOINT_FACTORS_AT_ONCE or any(
        len(law.values) > _MOST_ATOMS_AT_ONCE for law in tables
    )


@dataclass(frozen=True, repr=False)
class Formulas(Stored):
    """Writers read this, and `Derivation` adds the writers."""

    model: Model
    cgf: sp.Expr = field(hash=False)
    theta_max: sp.Expr | None = field(hash=False)
    ess_sup: sp.Expr | None = field(hash=False)
    k_max: sp.Expr | None = field(hash=False)
    """Where the generic regime ends; ∞ if it never does."""
    theta_bar: sp.Expr | None = field(hash=False)
    max_loss: sp.Expr | None = field(hash=False)
    steps: tuple[Step, ...] = field(hash=False)
    undecided: tuple[str, ...] = field(default=(), hash=False)
    """Why any of `theta_max`, `ess_sup` and `k_max` is None."""
    _edge_cgf: sp.Expr | None = field(default=None, compare=False)
    _is_abridged: bool = field(default=False, compare=False)
    """Whether the cases were too many, so that formulas are integrals where one case has none."""

    @classmethod
    def of(cls, model: Model, **own_fields: Any) -> Self:
        """The derivation of a model with a fixed number of factors."""
        derivation = object.__new__(cls)
        vars(derivation).update(model=model, **own_fields)
        if _is_large(model):
            return derivation
        if not model.parameters:
            derivation._derive()
        elif len(model.parameters) <= _MOST_PARAMETERS_AT_ONCE or _is_polynomial(model):
            with suppress(OutOfWork):
                limited(_WORK_AT_ONCE, derivation._derive)
        return derivation

    def _derive(self) -> None:
        vars(self).update(vars(derive_formulas(self.model)))

    @property
    def _is_deferred(self) -> bool:
        """Whether reading any field but `model` would first have to derive the formulas."""
        return "cgf" not in vars(self)

    @cached_property
    def _tails(self) -> tuple[TailArgument, ...]:
        return () if self.model.is_general else tail_arguments(self.model)

    @cached_property
    def cgf_prime(self) -> sp.Expr:
        if self.cgf == sp.oo:
            return sp.oo
        terms = sp.Add.make_args(derivative(self.cgf, theta))
        return sp.Add(
            *(term if term.has(sp.Function, *UNEVALUATED) else compact(term) for term in terms)
        )

    @cached_property
    def k_equation(self) -> sp.Eq:
        if self.cgf == sp.oo:
            return sp.Eq(sp.oo, k, evaluate=False)
        slope = linear_terms(self.cgf, [theta]).get(theta, 0)
        terms = [theta * term for term in sp.Add.make_args(self.cgf_prime) if term.has(theta)]
        constant = sp.Add(
            *(term for term in sp.Add.make_args(self.cgf_prime) if not term.has(theta))
        )
        rest = sp.Add(*(w * s for s, w in linear_terms(self.cgf, [theta]).items() if s != theta))
        return sp.Eq(sp.Add(*terms) - rest + compact(constant - slope) * theta, k, evaluate=False)

    @cached_property
    def _tilted(self) -> WorstCase | None:
        if self.theta_max == 0:
            return None
        try:
            return self._analysed(lambda: tilted_law(self.model, self.cgf))
        except UndecidedError:
            return TiltedLaw(sp.exp(theta * self.model.loss - self.cgf), self.model.factors)

    @cached_property
    def worst_case(self) -> WorstCase | None:
        """The law in the generic regime: in k where θ̄ has a closed form, otherwise in θ = θ̄."""
        if self._tilted is None or self.theta_bar is None:
            return self._tilted
        pieces = (
            self.theta_bar.args
            if isinstance(self.theta_bar, sp.Piecewise)
            else [(self.theta_bar, True)]
        )
        generic = [(value, when) for value, when in pieces if value.has(k)]
        if not generic:
            return self._tilted

        def at_root(expr: sp.Expr) -> sp.Expr:
            if isinstance(expr, sp.MatrixExpr):
                return expr.xreplace({theta: generic[0][0]})
            values = [(_tidied(expr.xreplace({theta: root})), when) for root, when in generic]
            return sp.Piecewise(*values[:-1], (values[-1][0], True)) if expr.has(theta) else expr

        return self._tilted.map(at_root, checked=False)

    @property
    def conditions(self) -> tuple[Any, ...]:
        """What the formulas assume of the parameters."""
        return self.model.conditions

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        return self.model.symbols

    def _analysed(self, compute: Callable[[], Result]) -> Result:
        return analysed(self.model, compute)


class _OnFirstReading:
    """Stands on the class for a field, until the instance has a value of its own."""

    def __init__(self, name: str, default: Any) -> None:
        self._name, self._default = name, default

    def __get__(self, formulas: Formulas | None, owner: type) -> Any:
        if formulas is None:
            return self
        if formulas._is_deferred:
            formulas._derive()
        return vars(formulas).get(self._name, self._default)


for _field in fields(Formulas)[1:]:
    setattr(Formulas, _field.name, _OnFirstReading(_field.name, _field.default))


def _tidied(expr: sp.Expr) -> sp.Expr:
    """l/|l| as sign(l), and no brackets that cancel."""
    for size in sp.ordered(expr.atoms(sp.Abs)):
        inner = size.args[0]
        expr = sp.Add(
            *(
                term * size / inner * sp.sign(inner)
                if term.as_coeff_exponent(size)[1] == -1 and not (term * size / inner).has(inner)
                else term
                for term in sp.Add.make_args(expr)
            )
        )
    return expr if expr.has(sp.sign) else compact(expr)
