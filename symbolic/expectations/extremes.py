"""The essential supremum of a loss, and the probability that the loss equals it."""

import math

import sympy as sp

from maxloss.symbolic.analysis.cases import joined, split
from maxloss.symbolic.analysis.growth import is_integrable, leading, y
from maxloss.symbolic.analysis.memory import remembered
from maxloss.symbolic.analysis.signs import Fork, compare, resolve, sign
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import Expectation
from maxloss.symbolic.base.tidy import compact, factored, linear_terms
from maxloss.symbolic.expectations.all_space import top_over_all_space
from maxloss.symbolic.expectations.expectation import expectation
from maxloss.symbolic.expectations.one_factor import known_limit, top_of_density
from maxloss.symbolic.expectations.tops import NO_TOP, Top, highest, spread_over
from maxloss.symbolic.expectations.whole_sums import top_of_whole_sum
from maxloss.symbolic.laws import CompoundPoisson, Law, Mixture, RandomSum
from maxloss.symbolic.model import Factor, Factors, symbols_of
from maxloss.symbolic.model.constructions import combined, constructed
from maxloss.symbolic.model.normals import QuadraticForm, quadratic_form
from maxloss.symbolic.model.pooling import pooled_sum
from maxloss.symbolic.model.rewrites import (
    extremum_law,
    normal_chain,
    normal_projection,
    sum_given_count,
)
from maxloss.symbolic.model.rounding import whole_part
from maxloss.symbolic.model.structure import (
    atom_count,
    fixed,
    given,
    has_density,
    independent_parts,
    leaves,
    names_in,
    needed,
    roots,
    with_law,
    without,
)
from maxloss.symbolic.model.tables import long_table

_MOST_COUNTS = 12
_SIMPLER_FACTORS = (
    normal_projection,
    pooled_sum,
    normal_chain,
    extremum_law,
    sum_given_count,
    whole_part,
)


def _of_quadratic(form: QuadraticForm) -> Top:
    cov = form.joint.cov
    if form.square.is_zero_matrix:
        variance = form.linear.dot(cov * form.linear)
        return NO_TOP if sign(variance, among=(0, 1)) else Top(form.constant, sp.S.One)
    # z = Σv covers the support, even if Σ is singular. Maximise over v, one coordinate at a time.
    joined_up = (cov * form.square * cov).row_join(cov * form.linear)
    is_rational = all(entry.is_Rational for entry in joined_up)
    rows = joined_up.to_DM(sp.QQ).to_list() if is_rational else joined_up.tolist()
    exact = sp.QQ.to_sympy if is_rational else factored
    value, mass = form.constant, sp.S.One
    while rows:
        (pivot, *first), *rows = rows
        curvature = sign(exact(pivot))
        if curvature > 0 or (curvature == 0 and any(sign(exact(entry)) for entry in first)):
            return NO_TOP
        if curvature < 0:
            value, mass = value - exact(first[-1]) ** 2 / (4 * exact(pivot)), sp.S.Zero
            first = [entry / pivot for entry in first]
        rows = [
            [a - row[0] * b if curvature else a for a, b in zip(row[1:], first, strict=True)]
            for row in rows
        ]
    return Top(compact(value), mass)


def _of_table(table: dict[sp.Expr, sp.Expr]) -> Top:
    """Floats find the few values that are worth comparing exactly."""
    rounded = {value: float(value) for value in table}
    most = max(rounded.values())
    near = (v for v in table if rounded[v] == most or math.isclose(rounded[v], most))
    return highest(Top(value, table[value]) for value in near)


def _of_random_sum(slope: sp.Expr, law: RandomSum | CompoundPoisson, x: sp.Symbol) -> Top:
    """Every jump must be at its own top, and then the count at its best."""
    jump, n = (
        top(slope * x, (Factor((x,), law.law),)),
        sp.Dummy("n", integer=True, nonnegative=True),
    )
    count = (Factor((n,), law.count),)
    if jump.value == sp.oo:
        return NO_TOP if sign(top(n, count).value) else Top(sp.S.Zero, sp.S.One)
    if sign(jump.value) == 0:
        none = top(-n, count)
        if sign(jump.mass) == 0:
            return Top(sp.S.Zero, none.mass if sign(none.value) == 0 else sp.S.Zero)
        cgf = law.count.cgf(sp.log(jump.mass))
        return Top(sp.S.Zero, expectation(jump.mass**n, count) if cgf is None else sp.exp(cgf))
    best = top(jump.value * n, count)
    if best.value == sp.oo:
        return NO_TOP
    return Top(best.value, best.mass * jump.mass ** compact(best.value / jump.value))


def _range_of_sum(law: RandomSum | CompoundPoisson, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr, bool]:
    """The ends of the sums of one or more jumps, and whether these fill the interval between."""
    jump = (Factor((x,), law.law),)
    least, most = -top(-x, jump).value, top(x, jump).value
    counts = sp.Max(1, resolve(law.count.support().lo)), resolve(law.count.support().hi)
    lo, hi = least * counts[sign(least) < 0], most * counts[sign(most) > 0]
    density = law.law.density(x)
    is_interval = not (density is None or density.has(sp.Piecewise) or law.law.support().counting)
    # The sums of n and of n + 1 jumps must overlap, and do so least for the smallest n.
    overlap = all(
        compare((counts[0] + 1) * near, counts[0] * far) <= 0
        for near, far in ((least, most), (-most, -least))
    )
    return lo, hi, is_interval and overlap and bool(law.count.support().counting)


def _without_density(loss: sp.Expr, factor: Factor) -> Top:
    """From an interval that holds the law, where the law is known to reach the loss's top in it."""
    x, law = factor.symbol, factor.law
    candidates = []
    if isinstance(law, RandomSum | CompoundPoisson):
        lo, hi, is_filled = _range_of_sum(law, x)
        n = sp.Dummy("n", integer=True, nonnegative=True)
        if sign((fewest := top(-n, (Factor((n,), law.count),))).value) == 0:
            candidates.append(Top(resolve(loss.xreplace({x: sp.S.Zero})), fewest.mass))
    else:
        (lo, hi), is_filled = map(resolve, law.support()[:2]), _has_many_jumps(law)
    stand_in = (spread_over(x, lo, hi),)
    rounded = whole_part(loss, stand_in, names_in(loss, stand_in))
    within = top(*rounded[:2]) if rounded else top_of_density(loss, *stand_in)
    far = [known_limit(loss, x, side) for end, side in ((lo, -1), (hi, 1)) if end.is_infinite]
    best = highest([*candidates, within._replace(mass=sp.S.Zero)])
    if not (is_filled or within.value in far or sign(best.mass) > 0):
        raise UndecidedError(f"it is unknown which values {law} takes")
    if best.value == sp.oo or compare(within.value, best.value) < 0:
        return best
    may_have_atoms = not is_filled and within.value not in far
    if within.mass == 0 and not may_have_atoms:
        return best
    at_top = sp.Piecewise((1, loss >= best.value), (0, True))
    return Top(best.value, Expectation(at_top, x, law))


def _has_many_jumps(law: Law) -> bool:
    """Whether a Lévy law has infinitely many small jumps, and so a density on its support."""
    size = sp.Dummy(positive=True)
    triplet = law.triplet(size)
    if triplet is None:
        return False
    near_zero = (
        leading((size * sp.S(d)).xreplace({size: 1 / y})) for d in (triplet.up, triplet.down)
    )
    return sign(triplet.variance) > 0 or not all(map(is_integrable, near_zero))


def _by_elimination(loss: sp.Expr, factors: Factors) -> Top:
    """Maximise over one factor with the others held fixed, then over the others."""
    failure = UndecidedError("the supremum of the loss is unknown")
    for inner in reversed(leaves(factors)):
        rest = without(factors, [inner])
        try:
            with given(rest):
                tree = split(lambda inner=inner: top(loss, (inner,)), on=symbols_of(rest))  # type: ignore[misc]
            value, mass = joined(tree, lambda t: t.value), joined(tree, lambda t: t.mass)
            outer = top(value, rest)
            if outer.value == sp.oo or 0 in (mass, outer.mass):
                return Top(outer.value, sp.S.Zero)
            if mass.free_symbols.isdisjoint(symbols_of(rest)):
                return Top(outer.value, mass * outer.mass)
            at_top = sp.Piecewise((mass, value >= outer.value), (0, True))
            return Top(outer.value, expectation(at_top, rest, closed=True))
        except UndecidedError as error:
            failure = error
    raise failure


@remembered
def top(loss: sp.Expr, factors: Factors) -> Top:
    """Raises `UndecidedError` where the analysis fails."""
    loss = resolve(loss, symbols_of(factors))
    factors = needed(loss, factors)
    if not factors:
        return Top(loss, sp.S.One)
    if (table := long_table(loss, factors)) is not None:
        return _of_table(table)
    constant, parts = independent_parts(loss, factors)
    if len(parts) != 1 or constant != 0:
        return _of_sum(constant, parts, factors)
    if (form := quadratic_form(loss, factors)) is not None:
        return _of_quadratic(form)
    return top_over_all_space(loss, factors, top) or _by_structure(loss, factors)


def _by_structure(loss: sp.Expr, factors: Factors) -> Top:
    taken = names_in(loss, factors)
    for rewrite in (combined, constructed):
        if rewritten := rewrite(loss, factors, taken):
            return top(rewritten.loss, rewritten.factors)
    for factor in roots(factors):
        law, x = factor.law, factor.symbol
        if isinstance(law, Mixture):
            tops = [(w, top(loss, with_law(factors, factor, part))) for w, part in law.components()]
        elif (atoms := _few_atoms(factor)) is not None:
            tops = [(prob, top(*fixed(loss, factors, x, value))) for value, prob in atoms]
        else:
            continue
        return highest(Top(best.value, weight * best.mass) for weight, best in tops)
    first, line = factors[0], linear_terms(loss, symbols_of(factors))
    if isinstance(first.law, RandomSum | CompoundPoisson) and set(line) == {first.symbol}:
        return _of_random_sum(line[first.symbol], first.law, first.symbol)
    if len(factors) == 1 and (best := top_of_whole_sum(loss, first)):
        return best
    for rewrite in _SIMPLER_FACTORS:
        if rewritten := rewrite(loss, factors, taken):
            return top(rewritten.loss, rewritten.factors)
    if len(factors) > 1:
        return _by_elimination(loss, factors)
    return top_of_density(loss, first) if has_density(first.law) else _without_density(loss, first)


def _few_atoms(factor: Factor) -> list[tuple[sp.Expr, sp.Expr]] | None:
    many = (
        factor.law.support().counting and (atom_count(factor.law) or _MOST_COUNTS) >= _MOST_COUNTS
    )
    return None if many else factor.law.atoms()


def _of_sum(constant: sp.Expr, parts: list[sp.Expr], factors: Factors) -> Top:
    tops, pending = [], None
    for part in parts:
        try:
            tops.append(top(part, factors))
        except (Fork, UndecidedError) as error:
            # One unbounded term settles the sum, whatever the others do.
            pending = pending or error
            continue
        if tops[-1].value == sp.oo:
            return NO_TOP
    if pending:
        raise pending
    return Top(constant + sum(t.value for t in tops), sp.Mul(*(t.mass for t in tops)))
