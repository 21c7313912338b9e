"""Cutting an interval into cells on which expressions have no branches."""

from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import sympy as sp

from maxloss.symbolic.analysis.branches import choose_branches
from maxloss.symbolic.analysis.growth import approach, leading
from maxloss.symbolic.analysis.memory import remembered
from maxloss.symbolic.analysis.roots import inside, sign_changes
from maxloss.symbolic.analysis.signs import Fork, compare, known_sign, resolve, sign
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.laws import Law
from maxloss.symbolic.model.rounding import FEW_STEPS


class Cell(NamedTuple):
    """An open interval, or the integers from lo to hi, with the loss and the density there."""

    lo: sp.Expr
    hi: sp.Expr
    loss: sp.Expr
    density: sp.Expr


class _Cut(Exception):
    def __init__(self, points: list[sp.Expr]) -> None:
        self.points = points


def _sign_between(expr: sp.Expr, x: sp.Symbol, lo: sp.Expr, hi: sp.Expr) -> int:
    """For a formula with no zero there. Any place tells it, and some would open idle cases."""
    probe = expr.xreplace({x: inside(lo, hi)})
    if (side := known_sign(probe)) is not None:
        return side
    for end, side in ((hi, 1), (lo, -1)):
        with suppress(Fork, UndecidedError):
            return leading(expr.xreplace({x: approach(end, side)[0]})).sign()
    return sign(probe)


def _interval_cells(cell: Cell, x: sp.Symbol) -> list[Cell]:
    def sign_throughout(switch: sp.Expr) -> int:
        if points := sign_changes(switch, x, cell.lo, cell.hi):
            raise _Cut(points)
        return _sign_between(switch, x, cell.lo, cell.hi)

    def chosen(expr: sp.Expr) -> sp.Expr:
        return resolve(choose_branches(expr, sign_throughout, lambda symbols: x in symbols), [x])

    try:
        density = chosen(cell.density)
        return [cell._replace(loss=chosen(cell.loss), density=density)] if density != 0 else []
    except _Cut as cut:
        ends = pairwise([cell.lo, *cut.points, cell.hi])
    return [part for a, b in ends for part in _interval_cells(cell._replace(lo=a, hi=b), x)]


def _merged(found: list[Cell], gap: int) -> list[Cell]:
    merged = found[:1]
    for cell in found[1:]:
        last = merged[-1]
        if last[2:] == cell[2:] and last.hi + gap == cell.lo:
            merged[-1] = last._replace(hi=cell.hi)
        else:
            merged.append(cell)
    return merged


def integer_cells(whole: Cell, x: sp.Symbol) -> list[Cell]:
    """An integer on a cut joins a neighbour whose formula fits it, or else stands alone."""

    def at(cell: Cell, point: sp.Expr) -> tuple[sp.Expr, ...]:
        return tuple(resolve(expr.xreplace({x: point})) for expr in cell[2:])

    def fits(cell: Cell, point: sp.Expr) -> bool:
        pairs = zip(at(cell, point), at(whole, point), strict=True)
        return all(a == b or sp.expand(a - b) == 0 for a, b in pairs)

    if compare(whole.lo, whole.hi) == 0:
        return [Cell(whole.lo, whole.hi, *at(whole, whole.lo))]
    found, taken = [], None
    for cell in _interval_cells(whole, x):
        first, last = sp.ceiling(cell.lo), sp.floor(cell.hi)
        if cell.lo != -sp.oo and (taken == cell.lo or not fits(cell, cell.lo)):
            if taken != cell.lo:
                found += _single(whole, cell.lo, x)
            first = sp.floor(cell.lo) + 1
        taken = cell.hi if cell.hi != sp.oo and fits(cell, cell.hi) else None
        if cell.hi != sp.oo and taken is None:
            last = sp.ceiling(cell.hi) - 1
        if not (last - first).is_negative:
            found.append(cell._replace(lo=first, hi=last))
    if whole.hi not in (sp.oo, taken):
        found += _single(whole, whole.hi, x)
    return _merged(found, 1)


def _single(whole: Cell, point: sp.Expr, x: sp.Symbol) -> list[Cell]:
    if point.is_integer is False:
        return []
    if not point.is_integer:
        raise UndecidedError(f"it matters whether {point} is a whole number")
    return [Cell(point, point, *(resolve(expr.xreplace({x: point})) for expr in whole[2:]))]


def _as_steps(cell: Cell, x: sp.Symbol) -> sp.Expr:
    """The loss with floor and ceiling written as branches, where they take few values."""

    def steps(node: sp.Expr) -> sp.Expr:
        u = node.args[0]
        ends = [sp.floor(u.xreplace({x: end})) for end in (cell.lo, cell.hi)]
        is_linear = u.has(x) and not u.diff(x).has(x)
        if not (
            is_linear and all(e.is_Integer for e in ends) and abs(ends[1] - ends[0]) < FEW_STEPS
        ):
            return node
        up = int(isinstance(node, sp.ceiling))
        below = ((n + up, u < n + 1) for n in range(min(ends), max(ends)))
        return sp.Piecewise(*below, (max(ends) + up, True))

    return cell.loss.replace(lambda node: isinstance(node, sp.floor | sp.ceiling), steps)


@remembered
def cells(loss: sp.Expr, x: sp.Symbol, law: Law, density: sp.Expr | None = None) -> list[Cell]:
    """The parts of the law's support, from left to right, on which the loss has one formula."""
    lo, hi, counting = law.support()
    density = law.density(x) if density is None else density
    if density is None:
        raise UndecidedError(f"{law} has no density")
    whole = Cell(resolve(lo), resolve(hi), resolve(loss, [x]), resolve(density, [x]))
    if counting and whole.density.has(sp.Piecewise):
        raise UndecidedError(f"the probabilities of {law} have several branches")
    if counting:
        return integer_cells(whole, x)
    return _merged(_interval_cells(whole._replace(loss=_as_steps(whole, x)), x), 0)
