"""The domain of Λ for a loss in one factor whose law has no density."""

from contextlib import suppress

import sympy as sp

from maxloss.symbolic.analysis.growth import leading, limit_at, outgrows, y
from maxloss.symbolic.analysis.roots import divisors, singular_points
from maxloss.symbolic.analysis.signs import sign
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.substitution import along
from maxloss.symbolic.base.symbols import t
from maxloss.symbolic.expectations.boundary import UNBOUNDED, Boundary, nearest
from maxloss.symbolic.expectations.cells import cells
from maxloss.symbolic.expectations.extremes import top
from maxloss.symbolic.expectations.tails import places, tail_boundary
from maxloss.symbolic.laws import CompoundPoisson, Density, RandomSum
from maxloss.symbolic.model.structure import has_density
from maxloss.symbolic.rules.jumps import Jumps
from maxloss.symbolic.rules.problem import CumulantProblem

_COMPARISON = "Far out, the loss is compared with the factor itself, whose domain is known."


def _against_line(problem: CumulantProblem, side: int) -> Boundary | None:
    """What one infinite end allows, from the domain of the factor's own cumulant function."""
    x, law = problem.factors[0].symbol, problem.factors[0].law
    growth = leading(far := along(problem.loss, x, side * y))
    if growth.coefficient == 0 or growth.order() <= 0 or growth.sign() < 0:
        return UNBOUNDED
    is_sum = isinstance(law, RandomSum | CompoundPoisson)
    line, order = problem.upper_end(side * x), outgrows(growth, leading(y))
    if order == 0:
        rest = leading(far - growth.formula())
        reach = line.reach if line.reach == sp.oo else line.reach / growth.coefficient
        if rest.order() <= 0 or reach in (0, sp.oo):
            return line._replace(reach=reach)
        steep = Jumps(problem, side).is_steep(line, reach, rest) if is_sum else None
        return line._replace(reach=reach, steep=steep)
    if order < 0 and sign(line.reach) > 0:
        return UNBOUNDED.after([line])
    if order > 0 and line.reach != sp.oo:
        return Boundary(sp.S.Zero).after([line])
    if not is_sum:
        return None
    jumps = Jumps(problem, side)
    return jumps.below_a_line(growth) if order < 0 else jumps.above_a_line(growth)


def _at_end(problem: CumulantProblem, side: int) -> Boundary | None:
    """Where the line leaves something open, the law may declare its tail."""
    x, law = problem.factors[0].symbol, problem.factors[0].law
    found = _against_line(problem, side)
    if (found is None or found.steep is None) and law.tail(x, side) is not None:
        with suppress(UndecidedError):
            return tail_boundary(t * problem.loss, x, places(x, x, law, [side]), 1)
    return found


def by_comparison(problem: CumulantProblem) -> Boundary | None:
    """For one factor with no density: the loss against the factor itself, at each far end."""
    if problem.single is None or problem.loss in (problem.single[0], -problem.single[0]):
        return None
    x, law = problem.single
    if has_density(law) or law.atoms():
        return None
    ends = {side: side * top(side * x, problem.factors).value for side in (1, -1)}
    hull = Density.unchecked(sp.S.One, ends[-1], ends[1])
    for cell in cells(problem.loss, x, hull) if divisors(problem.loss, x) else ():
        limits = (
            limit_at(cell.loss, x, e, s) for e, s in ((cell.lo, -1), (cell.hi, 1)) if e.is_finite
        )
        if singular_points(cell.loss, x, cell.lo, cell.hi) or sp.oo in limits:
            return None
    found = []
    for side in (side for side, end in ends.items() if end.is_infinite):
        if (end := _at_end(problem, side)) is not None and end.reach == 0:
            return end.because("comparison", _COMPARISON)
        found.append(end)
    if None in found:
        return None
    return nearest(filter(None, found)).because("comparison", _COMPARISON)
