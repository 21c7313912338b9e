"""From a model to Λ, the regime's landmarks and the closed forms."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import sympy as sp
from sympy.polys.polyerrors import BasePolynomialError

from maxloss.symbolic.analysis.cases import (
    Split,
    Tree,
    deciding_symbols,
    joined,
    leaves,
    refine,
    split,
)
from maxloss.symbolic.analysis.signs import Facts, current_facts, resolve, under, with_conditions
from maxloss.symbolic.budget import OutOfTime, within
from maxloss.symbolic.differentiation import derivative
from maxloss.symbolic.engine import apply_rule, problem_of
from maxloss.symbolic.errors import UndecidedError
from maxloss.symbolic.landmarks import landmarks
from maxloss.symbolic.model import Model, symbols_of
from maxloss.symbolic.problem import Cumulant, Step
from maxloss.symbolic.rules.definition import definition
from maxloss.symbolic.shapes import ClosedForm, closed_form
from maxloss.symbolic.structure import atom_count
from maxloss.symbolic.symbols import k, t, theta
from maxloss.symbolic.tidy import compact, linear_terms, substituted
from maxloss.symbolic.worst_case import TiltedLaw, WorstCase, tilted_law

Result = TypeVar("Result")

# Processor seconds for Λ, and again for each later stage.
STAGE_SECONDS = 8.0
_UNCOMPARABLE = ("Invalid comparison", "Invalid NaN comparison", "cannot determine truth value")
_LONG_TABLE = 200


@dataclass(frozen=True, repr=False)
class Derivation:
    """What is known of MaxLoss in formulas. They are in `theta` and `k`, for 0 ≤ θ < θ_max."""

    model: Model
    cgf: sp.Expr
    theta_max: sp.Expr | None
    ess_sup: sp.Expr | None
    k_max: sp.Expr | None
    """Where the generic regime ends; ∞ if it never does."""
    theta_bar: sp.Expr | None
    max_loss: sp.Expr | None
    steps: tuple[Step, ...]
    undecided: tuple[str, ...] = ()
    """Why any of `theta_max`, `ess_sup` and `k_max` is None."""
    _edge_cgf: sp.Expr | None = field(default=None, compare=False)

    @cached_property
    def cgf_prime(self) -> sp.Expr:
        if self.cgf == sp.oo:
            return sp.oo
        terms = sp.Add.make_args(derivative(self.cgf, theta))
        return sp.Add(
            *(term if term.has(sp.Function, sp.Integral) else compact(term) for term in terms)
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

    def expansion(self, order: int = 3) -> sp.Expr:
        """MaxLoss in powers of √k up to this order, or as far as the cumulants are finite."""
        from maxloss.symbolic.expansion import expansion

        return expansion(self, order)

    def sensitivity(self, name: Any) -> sp.Expr:
        """∂MaxLoss/∂k or ∂MaxLoss/∂parameter in the generic regime, with θ standing for θ̄."""
        from maxloss.symbolic.expansion import sensitivity

        return sensitivity(self, name)

    def latex(self, *, standalone: bool = False, names: dict[Any, str] | None = None) -> str:
        """The derivation as a proposition with its proof. `names` maps symbols to LaTeX."""
        from maxloss.symbolic.latex import derivation_latex

        return derivation_latex(self, standalone=standalone, names=names)

    def python(self, name: str = "max_loss") -> str:
        """The source of a standalone Python function that computes MaxLoss."""
        from maxloss.symbolic.export import python_source

        return python_source(self, name)

    def __repr__(self) -> str:
        from maxloss.symbolic.summary import derivation_text

        return derivation_text(self)

    def _repr_markdown_(self) -> str:
        from maxloss.symbolic.summary import derivation_markdown

        return derivation_markdown(self)


def _tidied(expr: sp.Expr) -> sp.Expr:
    """l/|l| as sign(l), and no brackets that cancel."""
    for size in expr.atoms(sp.Abs):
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


def analysed(model: Model, compute: Callable[[], Result]) -> Result:
    """Run a stage of the analysis under the model's conditions, with a limit on its time."""
    try:
        with under(Facts()), under(with_conditions(model.conditions)):
            result = within(STAGE_SECONDS, compute)
    except OutOfTime:
        raise UndecidedError(f"the analysis took more than {STAGE_SECONDS:g} s") from None
    except RecursionError:
        raise UndecidedError("the formulas are nested too deeply") from None
    except (BasePolynomialError, NotImplementedError, OverflowError) as error:
        raise UndecidedError(f"SymPy could not go on ({error})") from None
    except TypeError as error:
        if not str(error).startswith(_UNCOMPARABLE):
            raise
        raise UndecidedError(f"SymPy could not go on ({error})") from None
    if isinstance(result, Split) and deciding_symbols(result) & symbols_of(model.factors):
        raise UndecidedError("the argument turned on the value of a factor")
    return result


def _by_definition(model: Model) -> Tree[Cumulant]:
    problem = problem_of(model)
    return analysed(
        model, lambda: split(lambda: apply_rule(definition, problem) or Cumulant(sp.nan))
    )


def defining_cgf(model: Model) -> sp.Expr:
    """Λ as the integral or sum over all factors."""
    return joined(_by_definition(model), lambda cumulant: cumulant.at(theta))


def _cumulants(model: Model) -> Tree[Cumulant]:
    problem = problem_of(model)
    try:
        return analysed(model, lambda: split(lambda: problem.derive(problem.loss)))
    except UndecidedError:
        # Too many cases or too much work for one formula. The definition always holds.
        try:
            return _by_definition(model)
        except UndecidedError as error:
            is_table = any((atom_count(f.law) or 0) > _LONG_TABLE for f in model.factors)
            advice = " Samples(losses, weights) solves a table of any length." if is_table else ""
            raise UndecidedError(f"Λ could not be derived: {error}.{advice}") from None


def _over_regimes(generic: sp.Expr, saturated: sp.Expr, k_max: sp.Expr) -> sp.Expr:
    return generic if k_max == sp.oo else sp.Piecewise((generic, k < k_max), (saturated, True))


def closed_forms(model: Model, tree: Tree[Cumulant]) -> tuple[sp.Expr, sp.Expr, str] | None:
    """θ̄ and MaxLoss over all cases and regimes, and the identity behind them."""

    def solved(cumulant: Cumulant) -> ClosedForm | None:
        if (form := closed_form(substituted(resolve(cumulant.cgf), t, theta))) is not None:
            return form
        if cumulant.boundary(1).reach == 0:
            return ClosedForm("infinite", _HEAVY_TAIL, sp.nan, sp.oo)
        # A case that fixes a parameter, such as c = 0 in x + c·x³, may suit a rule after all.
        if cumulant.is_closed() or not (fixed := dict(current_facts().values)):
            return None
        factors = tuple(factor.replaced(fixed) for factor in model.factors)
        special = problem_of(model).closed(resolve(model.loss, symbols_of(factors)), factors)
        return closed_form(resolve(special.cgf).xreplace({t: theta})) if special else None

    try:
        forms: Tree[Any] = analysed(model, lambda: refine(tree, solved))
    except UndecidedError:
        return None
    if None in leaves(forms):
        return None
    theta_bar = joined(forms, lambda form: _over_regimes(form.theta_bar, sp.oo, form.k_max))
    max_loss = joined(forms, lambda form: _over_regimes(form.max_loss, form.top, form.k_max))
    return theta_bar, max_loss, next(leaves(forms)).statement


def derive_model(model: Model) -> Derivation:
    if model.is_general:
        from maxloss.symbolic.general import derive_general

        return derive_general(model)
    tree = _cumulants(model)
    formal = joined(tree, lambda cumulant: cumulant.at(theta))
    steps = next(leaves(tree)).steps()
    if len({cumulant.cgf for cumulant in leaves(tree)}) > 1:
        steps.append(Step("cases", _OTHER_CASES, model.loss, model.factors, formal))
    marks = landmarks(model, tree, lambda compute: analysed(model, compute))
    theta_bar = max_loss = None
    if marks.theta_max == 0:
        max_loss = sp.oo
        steps.append(Step("heavy_tail", _HEAVY_TAIL, model.loss, model.factors, sp.oo))
    elif (forms := closed_forms(model, tree)) is not None:
        theta_bar, max_loss, statement = forms
        steps.append(Step("closed_form", statement, model.loss, model.factors, formal))
    return Derivation(
        model,
        sp.oo if marks.theta_max == 0 else formal,
        marks.theta_max,
        marks.ess_sup,
        marks.k_max,
        theta_bar,
        max_loss,
        tuple(steps),
        marks.undecided,
        marks.edge_cgf,
    )


_OTHER_CASES = "The steps so far hold in one case of the parameters. The others go the same way."
_HEAVY_TAIL = (
    "Far out, $θL$ outgrows $−log f$ for every $θ > 0$, so that $E[exp(θL)] = ∞$ and $θ_{max} = 0$."
)
