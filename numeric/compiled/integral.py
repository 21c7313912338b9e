"""An integral or a sum as one operation of a program, for whole arrays of its parameters."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.base.panels import Panels
from maxloss.numeric.compiled.anchors import anchors
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.gamma_ratios import with_gamma_ratios
from maxloss.numeric.compiled.jets import Jets
from maxloss.numeric.compiled.logsum import Terms, Total, joined, spread_to
from maxloss.numeric.compiled.nodes import Variable, first_panels
from maxloss.numeric.compiled.program import Program, Summation
from maxloss.numeric.compiled.refinement import refined_total
from maxloss.numeric.compiled.shifting import shifted
from maxloss.symbolic.base.nesting import Expectation
from maxloss.symbolic.base.symbols import Phi
from maxloss.symbolic.laws import CompoundPoisson, RandomSum

_BATCH = 400
_SMOOTH = (
    *(sp.Add, sp.Mul, sp.exp, sp.log, sp.tanh, sp.atan, sp.erf, Phi),
    *(sp.gamma, sp.factorial, sp.beta, sp.binomial),
    *(sp.Piecewise, ExprCondPair, sp.And, sp.Or),
)


class _Pieces(NamedTuple):
    owner: Array
    anchor: Array
    width: Ball
    """Signed: the integrand is read at anchor + width · distance."""


def _is_smooth_between_counts(summand: sp.Expr, n: sp.Symbol) -> bool:
    """Whether it neither oscillates nor needs whole numbers. Kinks must be linear."""
    for node in sp.preorder_traversal(summand):
        if not node.args or not node.has(n):
            continue
        if isinstance(node, sp.Rel | sp.Max | sp.Min | sp.Abs):
            is_smooth = not any(side.diff(n).has(n) for side in node.args)
        elif node.is_Pow:
            is_smooth = not node.exp.has(n) or bool(node.base.is_positive)
        else:
            is_smooth = isinstance(node, _SMOOTH)
        if not is_smooth:
            return False
    return True


def quadrature(expr: sp.Expr, theta: sp.Symbol | None) -> Summation:
    if not isinstance(expr, Expectation):
        return Integral(expr, theta)
    # Imported here, as few models need them.
    from maxloss.numeric.compiled.inversion import as_integral
    from maxloss.numeric.compiled.random_sums import RandomSumTotal

    if isinstance(expr.law, RandomSum | CompoundPoisson):
        return RandomSumTotal(expr, theta, quadrature)
    return Integral(as_integral(expr), theta)


class Integral:
    """The turning points of a loss may take long to find, and matter only where floats fail."""

    def __init__(self, expr: sp.Integral | sp.Sum, theta: sp.Symbol | None) -> None:
        self.inputs = sorted(expr.free_symbols, key=sp.default_sort_key)
        self._anchored = cache(partial(_AnchoredIntegral, expr, theta, self.inputs))

    def __call__(self, balls: Balls, *inputs: Ball) -> Total:
        return self._anchored(thorough=not balls.in_floats)(balls, *inputs)


class _AnchoredIntegral:
    def __init__(
        self, expr: sp.Expr, theta: sp.Symbol | None, inputs: list[sp.Symbol], thorough: bool
    ) -> None:
        *inner, (x, lo, hi) = expr.limits
        self._integrand = expr.func(expr.function, *inner) if inner else expr.function
        self._x, self._theta, self._counting = x, theta, isinstance(expr, sp.Sum)
        self._variable = Variable.COUNT if self._counting else Variable.REAL
        if self._counting and not thorough and _is_smooth_between_counts(self._integrand, x):
            self._variable = Variable.SMOOTH_COUNT
        self.inputs, found = inputs, anchors(self._integrand, x, lo, hi, theta, thorough)
        if self._variable == Variable.SMOOTH_COUNT and hi == sp.oo:
            self._integrand = with_gamma_ratios(self._integrand, x)
        self._anchors = [lo, hi, *(found or [sp.S.Zero])]
        # On the whole line, some anchor must exist whatever the parameters are.
        if lo == -sp.oo and hi == sp.oo and all(a.free_symbols for a in self._anchors[2:]):
            self._anchors.append(sp.S.Zero)
        self._positions = Program(self.inputs, quadrature).returning(*self._anchors)
        # An anchor may move with θ, but derivatives in θ must hold x still, not the offset.
        self._frozen = {theta: sp.Dummy("theta", positive=True)} if theta in self.inputs else {}
        self._programs: dict[int, Program] = {}

    def _program(self, anchor: int) -> Program:
        if anchor not in self._programs:
            offset = self._x if self._counting else sp.Dummy("offset", real=True)
            integrand = self._integrand
            if not self._counting:
                position = self._anchors[anchor].xreplace(self._frozen)
                integrand = shifted(integrand, self._x, position, offset)
            program = Program([*self.inputs, *self._frozen.values(), offset], quadrature)
            weight, jet = Jets(program, self._theta).term(integrand)
            self._programs[anchor] = program.returning(weight, *jet)
        return self._programs[anchor]

    def __call__(self, balls: Balls, *inputs: Ball) -> Total:
        shape = np.broadcast_shapes(*(np.shape(part) for ball in inputs for part in ball))
        size, totals = shape[0] if shape else 1, []
        for start in range(0, size, _BATCH):
            batch = [ball.select(np.s_[start : start + _BATCH]) for ball in inputs]
            totals.append(self._batch(balls, batch, min(_BATCH, size - start)))
        total = Total(*(joined(list(parts)) for parts in zip(*totals, strict=True)))
        return total if shape else Total(*(part.select(0) for part in total))

    def _ordered(self, balls: Balls, inputs: list[Ball], size: int) -> tuple[Ball, Array]:
        """The anchors of each owner in rising order, with unused ones last, and which they are."""
        columns = (
            spread_to(balls, balls.plain(p), (size,)) for p in self._positions(balls, *inputs)
        )
        points = joined([column.select(np.s_[:, None]) for column in columns], axis=1)
        mid, rad = points.mid, balls.where(balls.arithmetic.isfinite(points.mid), points.rad, 0)
        used = np.ones(mid.shape, dtype=bool)
        for j in range(2, mid.shape[1]):
            apart = np.asarray(
                abs(mid[:, :j] - mid[:, j : j + 1]) > rad[:, :j] + rad[:, j : j + 1], bool
            )
            inside = (mid[:, j] > mid[:, 0]) & (mid[:, j] < mid[:, 1])
            used[:, j] = inside & np.all(apart | ~used[:, :j], axis=1)
        order = np.argsort(balls.where(used, mid, np.inf), axis=1, kind="stable")
        rows = np.arange(size)[:, None]
        return Ball(mid, rad).select((rows, order)), np.where(used[rows, order], order, -1)

    def _real_pieces(self, balls: Balls, points: Ball, which: Array) -> tuple[_Pieces, Panels]:
        owner, left = np.nonzero((which[:, :-1] >= 0) & (which[:, 1:] >= 0))
        a, b = points.select((owner, left)), points.select((owner, left + 1))
        bounded = balls.arithmetic.isfinite(b.mid - a.mid)
        half = balls.multiply(balls.subtract(b, a), balls.exact(0.5))
        half = spread_to(balls, balls.choose(bounded, half, balls.exact(1)), owner.shape)
        both = _Pieces(
            np.tile(owner, 2),
            np.concatenate([which[owner, left], which[owner, left + 1]]),
            joined([half, balls.negative(half)]),
        )
        real = balls.arithmetic.isfinite(np.concatenate([a.mid, b.mid]))
        pieces = _Pieces(both.owner[real], both.anchor[real], both.width.select(real))
        return pieces, first_panels(np.tile(bounded, 2)[real])

    def _integer_pieces(self, balls: Balls, points: Ball, which: Array) -> tuple[_Pieces, Panels]:
        """One piece for the integers from 0 up and one for those below, each counted outwards."""
        size, marks = len(which), np.floor(points.mid.astype(float))
        lo, hi = (np.max(np.where(which == end, marks, -np.inf), axis=1) for end in (0, 1))
        panels = []
        for side, (first, last) in enumerate([(np.maximum(lo, 0), hi), (np.maximum(-hi, 1), -lo)]):
            # The number next to a kink gets a panel to itself, whichever side it belongs to.
            cuts = np.where(which > 1, marks * (1 - 2 * side), first[:, None])
            cuts = np.hstack([cuts, np.where(which > 1, cuts + 1, cuts)])
            stop = np.maximum(last + 1, first)[:, None]
            edges = np.sort(np.hstack([first[:, None], np.clip(cuts, first[:, None], stop), stop]))
            owner, left = np.nonzero(edges[:, 1:] > edges[:, :-1])
            panels.append((owner + side * size, edges[owner, left], edges[owner, left + 1]))
        signs = balls.exact(np.repeat([1.0, -1.0], size))
        pieces = _Pieces(np.tile(np.arange(size), 2), np.zeros(2 * size, dtype=int), signs)
        return pieces, Panels(*map(np.concatenate, zip(*panels, strict=True)))

    def _batch(self, balls: Balls, inputs: list[Ball], size: int) -> Total:
        cut = self._integer_pieces if self._counting else self._real_pieces
        pieces, panels = cut(balls, *self._ordered(balls, inputs, size))

        def terms_at(piece: Array, distance: Ball) -> Terms:
            """The integrand times |dx/ds|. Nodes come grouped by anchor."""
            offset, parts = balls.multiply(pieces.width.select(piece), distance), []
            if self._counting:
                offset = Ball(offset.mid, 0.0)
            for anchor in np.unique(pieces.anchor[piece]):
                here = pieces.anchor[piece] == anchor
                given = [ball.select(pieces.owner[piece[here]]) for ball in inputs]
                given += [given[self.inputs.index(theta)] for theta in self._frozen]
                weight, *jet = self._program(int(anchor))(balls, *given, offset.select(here))
                if not self._counting:
                    weight = balls.multiply(weight, balls.absolute(offset.select(here)))
                results = [weight, *map(balls.plain, jet)]
                parts.append([spread_to(balls, ball, (int(here.sum()),)) for ball in results])
            return Terms(*(joined(list(field)) for field in zip(*parts, strict=True)))

        return refined_total(
            balls, terms_at, panels, pieces.owner, pieces.anchor, size, self._variable
        )
