"""The cumulants of a loss, as far as they are finite."""

from functools import partial

import sympy as sp

from maxloss.symbolic.analysis.degrees import degree_of
from maxloss.symbolic.analysis.growth import leading
from maxloss.symbolic.analysis.signs import resolve
from maxloss.symbolic.base.budget import unless_beyond_library
from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.symbols import is_defined, theta
from maxloss.symbolic.base.tidy import compact, linear_terms
from maxloss.symbolic.base.work import traced
from maxloss.symbolic.expectations.expectation import expectation
from maxloss.symbolic.expectations.tails import converges, places
from maxloss.symbolic.laws import CompoundPoisson, Mixture, RandomSum
from maxloss.symbolic.model import Factor, Model
from maxloss.symbolic.model.constructions import combined, constructed
from maxloss.symbolic.model.pooling import pooled_sum
from maxloss.symbolic.model.rewrites import normal_chain, normal_projection, sum_given_count
from maxloss.symbolic.model.rounding import whole_part
from maxloss.symbolic.model.structure import (
    fixed,
    independent_groups,
    independent_parts,
    roots,
    with_law,
)
from maxloss.symbolic.rules.engine import problem_of
from maxloss.symbolic.rules.problem import CumulantProblem, Effort

_MOST_SERIES_CALLS = 60_000


def _infinite_sides(problem: CumulantProblem, order: int) -> set[int]:
    """The signs of the loss on which E|L|^order diverges."""
    if not problem.factors:
        return set()
    loss, first = problem.loss, problem.factors[0]
    for rewrite in (combined, constructed):
        if rewritten := rewrite(loss, problem.factors, problem.taken):
            return _infinite_sides(problem.sub(rewritten.loss, rewritten.factors), order)
    x, law = first.symbol, first.law
    terms = linear_terms(loss, problem.random)
    constant, parts = independent_parts(loss, problem.factors)
    if problem.single and law.density(x) is not None:
        risky = [p for p in places(loss, x, law) if not converges(loss**order, x, [p])]
        return {leading(loss.xreplace({x: place.x})).sign() for place in risky}
    if len(parts) > 1 or constant != 0:
        pieces = [problem.sub(part) for part in parts]
    elif all(_has_exponential_moments(problem, side) for side in (1, -1)) or _is_tamed(problem):
        return set()
    elif problem.single and law.triplet(sp.Dummy(positive=True)) is not None:
        heavy = [side for side in (1, -1) if not _has_exponential_moments(problem.sub(x), side)]
        risky = [p for p in places(loss, x, law, heavy) if not converges(loss**order, x, [p])]
        return {leading(loss.xreplace({x: place.x})).sign() for place in risky}
    elif isinstance(law, Mixture):
        pieces = [
            problem.sub(loss, with_law(problem.factors, first, part))
            for _, part in law.components()
        ]
    elif isinstance(law, RandomSum | CompoundPoisson) and set(terms) == {x}:
        pieces = [problem.sub(loss, (Factor((x,), part),)) for part in (law.law, law.count)]
    elif first in roots(problem.factors) and (atoms := law.atoms()):
        pieces = [problem.sub(*fixed(loss, problem.factors, x, value)) for value, _ in atoms]
    else:
        return _by_parts_if_finite(problem, order)
    return set().union(*(_infinite_sides(piece, order) for piece in pieces))


def _is_tamed(problem: CumulantProblem) -> bool:
    """Whether a power of one factor bounds the loss, and that factor has exponential moments."""
    if problem.single is None or degree_of(problem.loss, problem.random) == sp.oo:
        return False
    return all(_has_exponential_moments(problem.sub(problem.single[0]), side) for side in (1, -1))


def _by_parts_if_finite(problem: CumulantProblem, order: int) -> set[int]:
    """Sums, maxima, branches and independent products of losses with finite moments have them."""
    loss = problem.loss

    def moves(expr: sp.Expr) -> bool:
        """Unlike a constant or an indicator, which is bounded."""
        if isinstance(expr, sp.Piecewise):
            return any(moves(value) for value, _ in expr.args)
        return not expr.free_symbols.isdisjoint(problem.random)

    parts = [value for value, _ in loss.args] if isinstance(loss, sp.Piecewise) else loss.args
    moving = list(filter(moves, parts))
    independent = loss.is_Mul and len(independent_groups(moving, problem.factors)) == len(moving)
    if (
        loss.is_Add or independent or isinstance(loss, sp.Max | sp.Min | sp.Abs | sp.Piecewise)
    ) and not any(_infinite_sides(problem.sub(part), order) for part in moving):
        return set()
    raise UndecidedError(f"it is unknown whether {loss} has a finite moment of order {order}")


def _has_exponential_moments(problem: CumulantProblem, side: int) -> bool:
    try:
        return bool(
            problem.derive(problem.loss, side=side, effort=Effort.DOMAIN_ONLY).boundary(side).reach
            != 0
        )
    except UndecidedError:
        return False


def _at_zero(cgf: sp.Expr, count: int) -> list[sp.Expr]:
    slopes = [derivative(cgf, theta)]
    while len(slopes) < count:
        slopes.append(derivative(slopes[-1], theta))
    values = [slope.xreplace({theta: sp.S.Zero}) for slope in slopes]
    # SymPy leaves a hypergeometric series at zero unevaluated.
    ones = {node: 1 for node in sp.Tuple(*values).atoms(sp.hyper) if node.argument == 0}
    return [value.xreplace(ones) for value in values]


def _raw_moments(problem: CumulantProblem, count: int) -> list[sp.Expr]:
    loss, factors = problem.loss, problem.factors
    for rewrite in (
        combined,
        constructed,
        normal_projection,
        pooled_sum,
        normal_chain,
        sum_given_count,
        whole_part,
    ):
        while rewritten := rewrite(loss, factors, problem.sub(loss, factors).taken):
            loss, factors, _ = rewritten
            if rewrite is normal_projection:
                break
    return [expectation(loss**n, factors, closed=True) for n in range(1, count + 1)]


def _by_series(cgf: sp.Expr, count: int) -> list[sp.Expr]:
    series = sp.series(cgf, theta, 0, count + 1).removeO().expand()
    return [series.coeff(theta, n) * sp.factorial(n) for n in range(1, count + 1)]


def _from_formula(cgf: sp.Expr, count: int, by_series: bool = False) -> list[sp.Expr] | None:
    """Derivatives at zero, or, if asked, the series where the formula is 0/0 there."""
    routes = [partial(unless_beyond_library, partial(_at_zero, cgf, count))]
    if by_series:
        routes.append(partial(traced, _MOST_SERIES_CALLS, partial(_by_series, cgf, count)))
    for route in routes:
        values = route()
        if (
            values is not None
            and is_defined(sp.Tuple(*values))
            and not sp.Tuple(*values).has(theta)
        ):
            return values
    return None


def _finite_cumulants(problem: CumulantProblem, count: int) -> list[sp.Expr]:
    constant, parts = independent_parts(problem.loss, problem.factors)
    totals = [constant] + [sp.S.Zero] * (count - 1)
    for part in map(problem.sub, parts):
        cgf = part.derive(part.loss, effort=Effort.QUICK).at(theta)
        has_density = all(f.law.density(f.symbol) is not None for f in part.factors)
        is_closed = not cgf.has(*UNEVALUATED)
        is_smooth = all(_has_exponential_moments(part, side) for side in (1, -1))
        kappa = None
        if (is_closed and is_smooth) or not has_density:
            kappa = _from_formula(
                resolve(cgf, [theta]), count, by_series=is_closed and not has_density
            )
        if kappa is None:
            raw = _raw_moments(part, count)
            kappa = []
            for n, moment in enumerate(raw):
                kappa.append(
                    moment - sum(sp.binomial(n, j) * kappa[j] * raw[n - 1 - j] for j in range(n))
                )
        totals = [total + value for total, value in zip(totals, kappa, strict=True)]
    return totals


def cumulants(model: Model, count: int) -> list[sp.Expr]:
    """Up to `count` cumulants. A mean that is infinite or undefined stands alone."""
    problem = problem_of(model)
    if sides := _infinite_sides(problem, 1):
        return [sides.pop() * sp.oo if len(sides) == 1 else sp.nan]
    count = next((n - 1 for n in range(2, count + 1) if _infinite_sides(problem, n)), count)
    return [compact(resolve(value)) for value in _finite_cumulants(problem, count)]
