"""θ_max, ess sup and k_max, which decide the regime."""

from collections.abc import Callable
from typing import Any, NamedTuple

import sympy as sp

from maxloss.symbolic.analysis.cases import Tree, joined, leaves, refine
from maxloss.symbolic.analysis.signs import resolve
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import is_defined
from maxloss.symbolic.deriving.edge import End, at_finite_end
from maxloss.symbolic.deriving.guard import analysed
from maxloss.symbolic.deriving.supremum import Supremum, supremum
from maxloss.symbolic.expectations.boundary import Boundary
from maxloss.symbolic.model import Model
from maxloss.symbolic.rules.problem import Cumulant


class LandmarkFormulas(NamedTuple):
    theta_max: sp.Expr | None
    ess_sup: sp.Expr | None
    k_max: sp.Expr | None
    edge_cgf: sp.Expr | None
    """Λ(θ_max), in the cases that have an unattained regime."""
    undecided: tuple[str, ...]
    is_abridged: bool = False


def _where_zero(reach: sp.Expr) -> Any:
    """The condition under which a Min of cases is zero."""
    if isinstance(reach, sp.Min):
        return sp.Or(*map(_where_zero, reach.args))
    found, earlier = sp.S(reach == 0), sp.false
    for value, when in reach.args if isinstance(reach, sp.Piecewise) else ():
        found |= _where_zero(value) & when & ~earlier
        earlier |= when
    return found


def _zero_where(condition: Any, value: sp.Expr) -> sp.Expr:
    cases = value.args if isinstance(value, sp.Piecewise) else [(value, sp.true)]
    return value if condition == sp.false else sp.Piecewise((0, condition), *cases)


def landmarks(model: Model, tree: Tree[Cumulant]) -> LandmarkFormulas:
    reasons = []

    def stage(name: str, compute: Callable[[], Any]) -> Any:
        try:
            return analysed(model, compute)
        except UndecidedError as error:
            reasons.append(f"{name} is undecided: {error}")
            return None

    ends = stage("θ_max", lambda: refine(tree, lambda cumulant: (cumulant, cumulant.boundary(1))))
    if ends is not None and all(_is_finite(end.reach) for _, end in leaves(ends)):
        best = Supremum(sp.oo, sp.oo)
    else:
        best = stage("ess sup", lambda: supremum(model))
    ess_sup, at_top, is_abridged = best or (None, None, False)
    if best and ess_sup is None:
        reasons.append("ess sup is undecided: the maximum of the loss was not found")
    if ends is None:
        if ess_sup is None or ess_sup.has(sp.oo):
            return LandmarkFormulas(None, ess_sup, None, None, tuple(reasons))
        return LandmarkFormulas(sp.oo, ess_sup, at_top, None, (), is_abridged)
    theta_max = joined(ends, lambda pair: pair[1].reach)
    if all(end.steep for _, end in leaves(ends)):
        # Only a heavy tail or an atom at the top can end the generic regime.
        k_max = None if at_top is None else _zero_where(_where_zero(theta_max), at_top)
        return LandmarkFormulas(theta_max, ess_sup, k_max, sp.nan, tuple(reasons), is_abridged)

    def generic_end(pair: tuple[Cumulant, Boundary]) -> End:
        cumulant, end = pair
        if (reach := resolve(end.reach)) != sp.oo:
            return End(sp.S.Zero) if reach == 0 else at_finite_end(cumulant, end)
        if at_top is None:
            raise UndecidedError("ess sup is unknown")
        return End(at_top if is_abridged else resolve(at_top))

    if (far := stage("k_max", lambda: refine(ends, generic_end))) is None:
        return LandmarkFormulas(theta_max, ess_sup, None, None, tuple(reasons), is_abridged)
    k_max, edge_cgf = joined(far, lambda end: end.k_max), joined(far, lambda end: end.cgf)
    return LandmarkFormulas(theta_max, ess_sup, k_max, edge_cgf, tuple(reasons), is_abridged)


def _is_finite(reach: sp.Expr) -> bool:
    parts = reach.args if isinstance(reach, sp.Min) else [reach]
    return any(is_defined(part) for part in parts)
