"""An expectation over a random sum as one operation of a program. It works in floats only."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.numeric.compiled.anchors import anchors
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.jets import Jets
from maxloss.numeric.compiled.logsum import Terms, Total, joined, log_sum, spread_to
from maxloss.numeric.compiled.program import Program, Quadrature
from maxloss.numeric.compiled.random_sums.jumps import JumpLaw, Measure
from maxloss.numeric.compiled.random_sums.law import SumLaw
from maxloss.symbolic.base.nesting import Expectation
from maxloss.symbolic.laws import CompoundPoisson, RandomSum
from maxloss.symbolic.parsing.exact import to_expr

_BALLS = Balls(FLOATS)
_MOST_WINDOWS, _STEPS = 100, 50
# The windows end once the last one adds this share, if they hold all but this probability.
_LAST_SHARE, _MASS_LEFT = 1e-12, 1e-4
_LOG_NEGLIGIBLE = -55.0
_HUGE = 1e9
# Next to kinks the two errors are erratic, and may come out alike.
_SAFETY = 4
# Of that distance in Λ, for each further halving of the step in turn, as its cost rises.
_ENOUGH = (3e-10, 1e-5, np.inf)


def _function(quadrature: Quadrature, expr: sp.Expr, x: sp.Symbol) -> Callable[[Array], Array]:
    program = Program([x], quadrature).returning(expr)

    def values(places: Array) -> Array:
        # Powers of a huge number would leave the range of floats, even if their product does not.
        is_huge, given = abs(places) > _HUGE, Ball(places, 0.0)
        if is_huge.any():
            sizes = np.where(is_huge, abs(places), 1)
            given = Ball(places / sizes, 0.0, np.log(sizes))
        return _BALLS.plain(program(_BALLS, given)[0]).mid + np.zeros(places.shape)

    return values


@lru_cache(maxsize=16)
def _sum_laws(law: RandomSum | CompoundPoisson, quadrature: Quadrature) -> list[SumLaw]:
    """From the coarsest to the finest. Each computes nothing until it is used."""
    counts, jumps = (JumpLaw(part, partial(_function, quadrature)) for part in (law.count, law.law))
    return [SumLaw(counts, jumps, level) for level in range(len(_ENOUGH) + 1)]


def _log_sizes(terms: Terms) -> Array:
    """Far out a formula may overflow. That says nothing of its size."""
    sizes = _BALLS.log_size(terms.weight) + terms.value.mid
    return np.where((terms.value.rad < 1) & ~np.isnan(sizes), sizes, -np.inf)


def _log_sum(sizes: Array) -> float:
    top = sizes.max(initial=-np.inf)
    return float(top + np.log(np.exp(sizes - top).sum()) if np.isfinite(top) else top)


def _steps(expr: Expectation) -> Iterator[sp.Expr]:
    """Where a rounded line in the sum jumps, near zero. Further steps show in the error."""
    for node in sp.ordered(expr.function.atoms(sp.floor, sp.ceiling)):
        slope = node.args[0].diff(expr.variable)
        if (
            slope != 0
            and node.free_symbols <= {expr.variable, *expr.free_symbols}
            and slope.is_number
        ):
            start = node.args[0].subs(expr.variable, 0)
            yield from ((j - start) / slope for j in range(-_STEPS, _STEPS + 1))


class RandomSumTotal:
    """Its radius is an estimate: from the distance to the result at twice the step."""

    def __init__(self, expr: Expectation, theta: sp.Symbol | None, quadrature: Quadrature) -> None:
        self._expr, self._quadrature = expr, quadrature
        self.inputs = sorted(expr.free_symbols, key=sp.default_sort_key)
        kinks = anchors(expr.function, expr.variable, -sp.oo, sp.oo, theta, thorough=False)
        self._kinks = Program(self.inputs, quadrature).returning(*kinks, *_steps(expr))
        program = Program([*self.inputs, expr.variable], quadrature)
        weight, jet = Jets(program, theta).term(expr.function)
        self._program = program.returning(weight, *jet)

    def __call__(self, balls: Balls, *inputs: Ball) -> Total:
        shape = np.broadcast_shapes(*(np.shape(part) for ball in inputs for part in ball))
        owners = range(shape[0] if shape else 1)
        totals = [self._one([balls.plain(ball.select(i)) for ball in inputs]) for i in owners]
        total = Total(*(joined(list(parts)) for parts in zip(*totals, strict=True)))
        return total if shape else Total(*(part.select(0) for part in total))

    def _one(self, inputs: list[Ball]) -> Total:
        law = self._expr.law
        given = zip(self.inputs, inputs, strict=True)
        values = {s: to_expr(float(ball.mid)) for s, ball in given if s in law.free_symbols}
        laws = _sum_laws(law.map(lambda expr: sp.S(expr).xreplace(values)), self._quadrature)
        kinks = np.array([_BALLS.plain(kink).mid for kink in self._kinks(_BALLS, *inputs)], float)
        totals = (self._total(law, inputs, kinks[np.isfinite(kinks)]) for law in laws)
        for enough, (coarse, fine) in zip(_ENOUGH, pairwise(totals), strict=False):
            if not (laws[0].has_windows and abs(fine.value.mid - coarse.value.mid) > enough):
                break
        gaps = map(_BALLS.subtract, fine, coarse)
        return Total(
            *(
                _BALLS.add(a, Ball(0 * g.mid, _SAFETY * abs(g.mid), g.scale))
                for a, g in zip(fine, gaps, strict=True)
            )
        )

    def _terms(self, measure: Measure, inputs: list[Ball]) -> Terms:
        weight, *jet = self._program(_BALLS, *inputs, _BALLS.given(measure.values))
        parts = [_BALLS.multiply(weight, _BALLS.given(measure.weights)), *map(_BALLS.plain, jet)]
        return Terms(*(spread_to(_BALLS, part, measure.values.shape) for part in parts))

    def _total(self, law: SumLaw, inputs: list[Ball], kinks: Array) -> Total:
        few = law.part(0, kinks)
        parts = [self._terms(measure, inputs) for measure in (few, law.far)]
        mass, error = few.weights.sum() + law.far.weights.sum(), 0.0
        # What single jumps add beyond a window shows whether the next ones could matter.
        sizes = _log_sizes(parts[0])
        total, reach = _log_sum(np.append(sizes, _log_sizes(parts[1]))), np.inf
        for window in range(_MOST_WINDOWS * law.has_windows):
            measure, reach = law.part(window + 1, kinks), law.reach(window)
            terms, mass = self._terms(measure, inputs), mass + measure.weights.sum()
            own, beyond = (_log_sum(s) for s in (_log_sizes(terms), sizes[abs(few.values) > reach]))
            total = np.logaddexp(total, own)
            parts.append(terms)
            error = np.nan_to_num(np.exp(np.logaddexp(own, beyond) - total))
            is_past_kinks = reach > 4 * abs(kinks).max(initial=0) or not measure.values.size
            if is_past_kinks and error <= _LAST_SHARE and 1 - mass < _MASS_LEFT:
                break
            # Past the last probability that is kept, a coarser lattice would only invent a tail.
            last = abs(np.append(few.values, measure.values)).max(initial=0)
            if measure.values.size and last < 0.45 * reach and 1 - mass < _LAST_SHARE:
                error = 0.0  # The two laws keep different probabilities, which shows the rest.
                break
        if 1 - mass > _MASS_LEFT:
            error += 1 - mass
        parts[0] = Terms(*(field.select(abs(few.values) <= reach) for field in parts[0]))
        parts.append(Terms(*[spread_to(_BALLS, _BALLS.exact(0), (1,))] * 4))  # Never empty.
        terms = Terms(*(joined(list(field)) for field in zip(*parts, strict=True)))
        # Most nodes add nothing, and would cost as much to add as any other.
        sizes = _BALLS.log_size(terms.weight) + terms.value.mid + terms.value.rad
        kept = ~(sizes < total + _LOG_NEGLIGIBLE)
        terms = Terms(*(field.select(kept) for field in terms))
        return log_sum(_BALLS, terms, np.zeros(kept.sum(), dtype=int), error)
