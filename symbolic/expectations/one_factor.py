"""The top of a loss in one factor with a density, from the cells' ends and turning points."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import pairwise

import sympy as sp

from maxloss.symbolic.analysis.growth import limit_at
from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.analysis.maxima import highest_points
from maxloss.symbolic.analysis.roots import ordered, sign_changes, singular_points
from maxloss.symbolic.analysis.signs import Fork, compare, known_sign, resolve, sign
from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.tidy import compact, linear_terms, multiplied_out
from maxloss.symbolic.expectations.cells import Cell
from maxloss.symbolic.expectations.expectation import cell_mass, closed_cells
from maxloss.symbolic.expectations.tops import NO_TOP, Top, highest
from maxloss.symbolic.laws import Density, Law
from maxloss.symbolic.model import Factor
from maxloss.symbolic.model.structure import fixed

_MOST_EXACT_COUNT = 200


def _is_flat(cell: Cell, x: sp.Symbol) -> bool:
    terms = multiplied_out(cell.loss, [x])
    if not any(sign(weight) for shape, weight in terms.items() if shape != 1):
        return True
    if cell.loss.is_polynomial(x) or len(set(terms) - {sp.S.One}) == 1:
        return False
    # Identities such as sin² + cos² = 1 hide constants.
    slope = derivative(cell.loss, x)
    point = sp.Rational(3, 7) * cell.lo + sp.Rational(4, 7) * cell.hi
    if not point.is_finite:
        point = next(
            (e + s * sp.Rational(4, 7) for e, s in ((cell.lo, 1), (cell.hi, -1)) if e.is_finite),
            sp.Rational(4, 7),
        )
    return known_sign(slope.xreplace({x: point})) == 0 and sp.simplify(slope) == 0


def _one_period(cell: Cell, x: sp.Symbol) -> Cell:
    """A periodic loss on an unbounded cell takes all its values within one period."""
    waves = [wave for wave in cell.loss.atoms(sp.sin, sp.cos) if wave.has(x)]
    rates = [wave.args[0].diff(x) for wave in waves]
    is_periodic = waves and not cell.loss.xreplace(dict.fromkeys(waves, sp.Dummy())).has(x)
    if not (is_periodic and all(r.is_Rational for r in rates) and (cell.hi - cell.lo).is_infinite):
        return cell
    period = 2 * sp.pi * sp.ilcm(1, *(rate.q for rate in rates))
    start = next((end for end in (cell.lo, cell.hi - period) if end.is_finite), sp.S.Zero)
    return cell._replace(lo=start, hi=start + period)


def _has_simple_slope(loss: sp.Expr, x: sp.Symbol) -> bool:
    """Whether the zeros of the derivative are likely to have a formula."""
    shapes = set(linear_terms(loss, [x])) - {sp.S.One}
    return len({shape for shape in shapes if shape != x}) <= 1 or loss.is_polynomial(x)


def _turning_points(
    piece: Cell, x: sp.Symbol, limits: list[sp.Expr], counting: bool
) -> list[sp.Expr]:
    """Points that include the maximum of a smooth piece, unless that is one of the limits."""
    lo, hi, loss, _ = piece
    if set(linear_terms(loss, [x])) <= {x, sp.S.One}:
        return []
    if all(limit.is_number for limit in limits):
        at_ends = max(limits, key=float, default=-sp.oo)
        found = highest_points(loss, x, (lo, hi), at_ends, counting)
        if (
            found is not None
            and any(isinstance(p, Root) for p in found)
            and _has_simple_slope(loss, x)
        ):
            with suppress(UndecidedError):
                return sign_changes(loss.diff(x), x, lo, hi)
        if found is not None:
            return found
    try:
        return sign_changes(loss.diff(x), x, lo, hi)
    except UndecidedError:
        how = "could not be located" if loss.free_symbols == {x} else "have no known formula"
        raise UndecidedError(f"the turning points of {loss} {how}") from None


def _candidates(cell: Cell, x: sp.Symbol, counting: bool) -> list[Top]:
    """For a cell on which the loss is not constant."""
    cell = cell if counting else _one_period(cell, x)
    candidates, near = [], set()
    for lo, hi in pairwise([cell.lo, *singular_points(cell.loss, x, cell.lo, cell.hi), cell.hi]):
        open_ends = [(e, side) for e, side in ((lo, -1), (hi, 1)) if e.is_infinite or not counting]
        limits = [limit_at(cell.loss, x, end, side) for end, side in open_ends]
        if sp.oo in limits:
            return [NO_TOP]
        candidates += [Top(limit, sp.S.Zero) for limit in limits]
        if not counting:
            turning = _turning_points(cell._replace(lo=lo, hi=hi), x, limits, counting)
            candidates += [Top(_value_at(cell.loss, x, p), sp.S.Zero) for p in turning]
            continue
        whole = cell._replace(lo=sp.ceiling(lo), hi=sp.floor(hi))
        if (whole.hi - whole.lo).is_negative:
            continue
        points = [lo, *_turning_points(whole, x, limits, counting), hi]
        near |= {f(p) for p in points if not p.is_infinite for f in (sp.floor, sp.ceiling)}
    # Points that differ as formulas, such as 0 and floor(c), may be one and the same.
    distinct = ordered(sorted(near, key=sp.default_sort_key), -sp.oo, sp.oo)
    return candidates + [_at_integer(cell, x, point) for point in distinct]


def _fills_support(law: Law) -> bool:
    """A density that the user wrote may vanish on part of its range, and so may a mixture's."""
    is_shipped = type(law).__module__.startswith("maxloss.symbolic.laws.")
    return is_shipped and not isinstance(law, Density) and len(list(law.parts())) == 1


def _of_line(slope: sp.Expr, law: Law) -> Top | None:
    if (side := sign(slope)) == 0:
        return Top(sp.S.Zero, sp.S.One)
    *ends, counting = law.support()
    end = resolve(ends[side > 0])
    if not counting:
        return NO_TOP if end.is_infinite else Top(slope * end, sp.S.Zero)
    # A probability of 0 or 1 may leave the end of a count's support empty.
    is_near = end.is_Integer and abs(end) <= _MOST_EXACT_COUNT
    mass = resolve(law.density(end)) if is_near else sp.S.Zero
    return Top(slope * end, mass) if known_sign(mass) == 1 else None


def top_of_density(loss: sp.Expr, factor: Factor) -> Top:
    x, law = factor.symbol, factor.law
    lo, hi, counting = law.support()
    if (
        set(line := linear_terms(loss, [x])) == {x}
        and _fills_support(law)
        and (best := _of_line(line[x], law))
    ):
        return best
    for end, side in ((lo, -1), (hi, 1)):
        if resolve(end).is_infinite and known_limit(loss, x, side) == sp.oo:
            return NO_TOP
    return top_over_cells(closed_cells(loss, x, law), x, counting, partial(cell_mass, x=x, law=law))


def top_over_cells(
    cells: Iterable[Cell], x: sp.Symbol, counting: bool, mass: Callable[[Cell], sp.Expr]
) -> Top:
    candidates = []
    for cell in cells:
        if counting and compare(cell.lo, cell.hi) > 0:  # Two cuts between the same integers.
            continue
        if _is_flat(cell, x):
            value = cell.loss if not cell.loss.has(x) else limit_at(cell.loss, x, cell.lo, -1)
            candidates.append(Top(value, mass(cell)))
        else:
            candidates += _candidates(cell, x, counting)
    return highest(candidates)


def is_nowhere_flat(loss: sp.Expr, factor: Factor) -> bool:
    """Whether the loss is known to have no atom."""
    x, law = factor.symbol, factor.law
    if len(factor.symbols) > 1 or law.support().counting or loss.has(sp.floor, sp.ceiling):
        return False
    try:
        return not any(_is_flat(cell, x) for cell in closed_cells(loss, x, law))
    except (Fork, UndecidedError):
        return False


def _value_at(loss: sp.Expr, x: sp.Symbol, point: sp.Expr) -> sp.Expr:
    value = loss.xreplace({x: point})
    return value if isinstance(point, Root) else compact(value)


def _at_integer(cell: Cell, x: sp.Symbol, point: sp.Expr) -> Top:
    # Far out, the exact probability has thousands of digits; a sum of one term leaves it alone.
    far = (
        point.is_number
        and abs(point) > _MOST_EXACT_COUNT
        and cell.density.has(sp.gamma, sp.factorial)
    )
    mass = sp.Sum(cell.density, (x, point, point)) if far else cell.density.xreplace({x: point})
    return Top(fixed(cell.loss, (), x, point)[0], mass)


def known_limit(loss: sp.Expr, x: sp.Symbol, side: int) -> sp.Expr | None:
    try:
        return limit_at(loss, x, side * sp.oo, side)
    except UndecidedError:
        return None
