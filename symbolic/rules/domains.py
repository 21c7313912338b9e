"""The domain of Λ where no formula gives it: by the tails, and by inequalities between losses."""

from collections.abc import Callable, Collection

import sympy as sp

from maxloss.symbolic.analysis.cases import joined, leaves, split
from maxloss.symbolic.analysis.degrees import degree_of
from maxloss.symbolic.analysis.kinks import branch_values
from maxloss.symbolic.analysis.memory import remembered
from maxloss.symbolic.analysis.roots import divisors
from maxloss.symbolic.analysis.signs import known_sign, resolve, sign
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import t
from maxloss.symbolic.base.tidy import compact, linear_terms
from maxloss.symbolic.expectations.boundary import UNBOUNDED, Boundary, nearest
from maxloss.symbolic.expectations.extremes import top
from maxloss.symbolic.expectations.tails import places, steep_at, tail_boundary
from maxloss.symbolic.model import Factor, symbols_of
from maxloss.symbolic.model.normals import joint_normal
from maxloss.symbolic.model.structure import given, independent_groups, roots, without
from maxloss.symbolic.model.structure import leaves as leaf_factors
from maxloss.symbolic.rules.comparison import by_comparison
from maxloss.symbolic.rules.directions import along_an_axis, along_rays
from maxloss.symbolic.rules.orthants import over_orthants
from maxloss.symbolic.rules.problem import CumulantProblem, Effort

_BOUNDED_ABOVE = "The loss is bounded above, so $θ_{max} = ∞$."
_LARGEST_BRANCH = "$exp(max(A, B))$ is within a factor $2$ of $exp(A) + exp(B)$."
_BELOW_A_BRANCH = "The loss is at most a branch that has all exponential moments."
_EVERY_BRANCH = "Every branch of the loss has all exponential moments."
_HOLDER = "By Hölder's inequality, terms with all exponential moments do not move $θ_{max}$."
_SUBQUADRATIC = "The loss grows more slowly than the square of the normal factors."
_ENVELOPE = "The loss is bounded by powers of the factors that have all exponential moments."
_CONDITIONING = (
    "$Λ$ must be finite given the other factors, and its exponential integrable over them."
)
_CONVEXITY = "$E[exp(θgH)]$ is convex in $g$, so only the extremes of a bounded factor $g$ count."


def _is_bounded(problem: CumulantProblem, loss: sp.Expr, sides: tuple[int, ...] = (1, -1)) -> bool:
    try:
        return all(top(side * loss, problem.factors).value != sp.oo for side in sides)
    except UndecidedError:
        return False


def _by_tails(problem: CumulantProblem) -> Boundary | None:
    if problem.single is None or problem.single[1].density(problem.single[0]) is None:
        return None
    x, law = problem.single
    return tail_boundary(t * problem.loss, x, places(problem.loss, x, law), 1)


def _without(product: sp.Expr, factors: Collection[sp.Expr]) -> sp.Expr:
    """Dividing would not cancel an indicator: SymPy inverts each of its branches."""
    return sp.Mul(*(factor for factor in sp.Mul.make_args(product) if factor not in factors))


def _by_branches(problem: CumulantProblem) -> Boundary | None:
    """exp(max(A, B)) is within a factor 2 of exp A + exp B; any branch is below that maximum."""
    for shape, weight in linear_terms(problem.loss, problem.random).items():
        factors = sp.Mul.make_args(shape)
        node = next(
            (f for f in factors if isinstance(f, sp.Max | sp.Min | sp.Abs | sp.Piecewise)), None
        )
        if node is None:
            continue
        rest, multiplier = problem.loss - weight * shape, _without(weight * shape, [node])
        rest = sp.Add(*(w * s for s, w in linear_terms(rest, problem.random).items()))
        branches = [problem.upper_end(rest + multiplier * value) for value in branch_values(node)]
        direction = sign(multiplier) if len(factors) == 1 else known_sign(multiplier)
        if not isinstance(node, sp.Piecewise) and direction is not None:
            if direction * (-1 if isinstance(node, sp.Min) else 1) >= 0:
                return nearest(branches).because("branches", _LARGEST_BRANCH)
            if light := [branch for branch in branches if branch.reach == sp.oo]:
                return light[0].because("branches", _BELOW_A_BRANCH)
        if all(branch.reach == sp.oo for branch in branches):
            return nearest(branches).because("branches", _EVERY_BRANCH)
        return None
    return None


def _by_terms(problem: CumulantProblem) -> Boundary | None:
    """By Hölder's inequality, terms with all exponential moments do not move the end."""
    terms = [
        w * shape for shape, w in linear_terms(problem.loss, problem.random).items() if shape != 1
    ]
    if len(terms) < 2:
        return None
    ends = {term: problem.upper_end(term) for term in terms}
    limiting = [term for term in terms if ends[term].reach != sp.oo]
    if not limiting:
        return nearest(ends.values()).because("holder", _HOLDER)
    light = [
        term for term in terms if term not in limiting and problem.upper_end(-term).reach == sp.oo
    ]
    if not light:
        return None
    heavy = sp.Add(*(term for term in terms if term not in light))
    end = problem.upper_end(heavy).after(ends[term] for term in light).because("holder", _HOLDER)
    return end if _is_bounded(problem, sp.Add(*light)) else end._replace(steep=None)


def _by_growth(problem: CumulantProblem) -> Boundary | None:
    degree = degree_of(problem.loss, problem.random)
    if degree == 0 or (degree < 2 and joint_normal(problem.factors) is not None):
        return UNBOUNDED.because("degree", _SUBQUADRATIC if degree else _BOUNDED_ABOVE)
    if degree == sp.oo or roots(problem.factors) != problem.factors or problem.single:
        return None
    envelope = nearest(
        problem.upper_end(sp.Abs(x) ** degree) for x in sorted(problem.random, key=str)
    )
    return envelope.because("degree", _ENVELOPE) if envelope.reach == sp.oo else None


def _is_below_by_form(problem: CumulantProblem, expr: sp.Expr) -> bool:
    """Whether it is a sum of terms that are plainly bounded or never positive."""
    terms = (weight * shape for shape, weight in linear_terms(expr, problem.random).items())
    return all(term.is_nonpositive or degree_of(term, problem.random) == 0 for term in terms)


def _by_form(problem: CumulantProblem) -> Boundary | None:
    is_bounded = _is_below_by_form(problem, problem.loss)
    return UNBOUNDED.because("bounded", _BOUNDED_ABOVE) if is_bounded else None


def _by_bound(problem: CumulantProblem) -> Boundary | None:
    is_bounded = _is_bounded(problem, problem.loss, sides=(1,))
    return UNBOUNDED.because("bounded", _BOUNDED_ABOVE) if is_bounded else None


def _given_the_rest(problem: CumulantProblem, inner: Factor) -> Boundary | None:
    """Λ must be finite given the other factors, and its exponential integrable over them."""
    rest = without(problem.factors, [inner])
    held = symbols_of(rest)

    def inverse_reach() -> sp.Expr:
        reach = problem.upper_end(problem.loss, (inner,)).reach
        return sp.oo if reach == 0 else 1 / reach

    with given(rest):
        tightness = joined(split(inverse_reach, on=held))
    tightest = top(tightness, rest).value
    if tightest == sp.oo:
        return Boundary(sp.S.Zero)
    with given(rest):
        tree = split(lambda: problem.closed(problem.loss, (inner,)), on=held)
    (x, law), *more = ((factor.symbol, factor.law) for factor in rest)
    if more or len(held) > 1 or None in leaves(tree) or law.density(x) is None:
        return None
    exponent = joined(tree, lambda cumulant: cumulant and cumulant.cgf)
    # The conditional Λ is continuous in x, except where the loss or the inner law is singular.
    arguments = [a for law in inner.law.parts() for a in law.args if isinstance(a, sp.Expr)]
    ends = [x - end for end in law.support()[:2] if not sp.S(end).is_infinite]
    vanishing = [part for part in (*divisors(problem.loss, x), *arguments, *ends) if part.has(x)]
    if any(part.has(*inner.symbols) for part in vanishing):
        return None
    watched = sp.Add(*(sp.Pow(v, -1, evaluate=False) for v in vanishing), evaluate=False)
    risky = list(places(watched, x, law))
    if sign(tightest) == 0:
        return tail_boundary(exponent, x, risky, 1)
    # The conditional Λ exists only below this reach, so that range is spread over all t > 0.
    reach = resolve(1 / tightest)
    outer = tail_boundary(exponent.xreplace({t: reach * t / (1 + t)}), x, risky, 1)
    if outer.reach != sp.oo:
        return outer._replace(reach=compact(reach * outer.reach / (1 + outer.reach)))
    if sign(top(tightness, rest).mass) > 0:
        return Boundary(reach, None)
    closest = sp.Add(watched, 1 / (tightest - tightness), evaluate=False)
    return Boundary(reach, steep_at(exponent, x, list(places(closest, x, law)), reach))


def _by_conditioning(problem: CumulantProblem) -> Boundary | None:
    for inner in reversed(leaf_factors(problem.factors)) if len(problem.factors) > 1 else ():
        try:
            if (found := _given_the_rest(problem, inner)) is not None:
                return found.because("conditioning", _CONDITIONING)
        except UndecidedError:
            continue
    return None


def _by_bounded_factor(problem: CumulantProblem) -> Boundary | None:
    """For G·H with G bounded and independent of H, convexity leaves only G's extremes to try."""
    moving = [f for f in sp.Mul.make_args(problem.loss) if f.free_symbols & problem.random]
    groups = independent_groups(moving, problem.factors)
    for group in groups if len(groups) > 1 else ():
        g, h = sp.Mul(*group), _without(problem.loss, group)
        if _is_bounded(problem, g):
            extremes = (side * top(side * g, problem.factors).value for side in (1, -1))
            end = nearest(problem.upper_end(h * value) for value in extremes)
            end = end.because("convexity", _CONVEXITY)
            return end if end.reach in (0, sp.oo) else end._replace(steep=None)
    return None


def _by_rays(problem: CumulantProblem) -> Boundary | None:
    return along_rays(problem, lambda term: degree_of(term, problem.random) == 0)


def _by_orthants_first(problem: CumulantProblem) -> Boundary | None:
    """For normal factors, a later argument may also tell whether Λ′ stays finite."""
    end = over_orthants(problem)
    is_open = end and end.steep is None and joint_normal(problem.factors) is not None
    return None if is_open else end


_ARGUMENTS: list[Callable[[CumulantProblem], Boundary | None]] = [
    _by_form,
    _by_tails,
    by_comparison,
    _by_growth,
    along_an_axis,
    _by_orthants_first,
    _by_rays,
    _by_branches,
    _by_bound,
    _by_terms,
    _by_conditioning,
    _by_bounded_factor,
    over_orthants,
]


@remembered
def _upper_end(problem: CumulantProblem) -> Boundary:
    reason = "no argument about the tails applies"
    for argument in _ARGUMENTS:
        try:
            if (found := argument(problem)) is not None:
                return found.about(problem.loss)
        except UndecidedError as error:
            reason = str(error) if argument is _by_tails else reason
    raise UndecidedError(f"the tails of {problem.loss} could not be analysed: {reason}")


def analysed_boundary(problem: CumulantProblem, side: int) -> Boundary:
    loss = side * resolve(problem.loss, problem.random)
    return _upper_end(problem.sub(loss, side=1, effort=Effort.DOMAIN_ONLY))
