"""The top of a loss in a random sum of whole numbers, from the set of values that it can take."""

import math
from collections.abc import Iterable
from itertools import product

import sympy as sp

from maxloss.symbolic.base.nesting import Expectation
from maxloss.symbolic.expectations.cells import Cell, integer_cells
from maxloss.symbolic.expectations.expectation import expectation
from maxloss.symbolic.expectations.one_factor import top_over_cells
from maxloss.symbolic.expectations.tops import Top
from maxloss.symbolic.laws import CompoundPoisson, Law, RandomSum
from maxloss.symbolic.model import Factor
from maxloss.symbolic.model.rewrites import as_table, sum_given_count
from maxloss.symbolic.model.structure import names_in

_MOST_JUMPS, _MOST_RUNS, _LARGEST_EXACT = 200, 40, 60

_Runs = list[tuple[float, float]]
"""Unbroken runs of whole numbers, each by its first and last, from left to right."""


class _Between(sp.Function):
    """Stands for the probability that the sum lies between two ends."""

    is_positive = True


def _joined(runs: Iterable[tuple[float, float]]) -> _Runs:
    found: _Runs = []
    for lo, hi in sorted(runs):
        if found and lo <= found[-1][1] + 1:
            found[-1] = found[-1][0], max(hi, found[-1][1])
        else:
            found.append((lo, hi))
    return found


def _values(law: Law) -> _Runs | None:
    """None unless they are known, and whole."""
    lo, hi, counting = law.support()
    if atoms := law.atoms():
        values = [value for value, prob in atoms if prob != 0]
        is_whole = all(value.is_Integer for value in values)
        return _joined((int(v), int(v)) for v in values) if is_whole else None
    is_plain = counting and len(list(law.parts())) == 1 and (hi - lo).is_infinite
    # A probability of 0 or 1 among the parameters leaves one value only.
    is_spread = is_plain and all(law.density(sp.S(max(lo, 0) + j)) != 0 for j in (0, 1))
    return [(float(lo), float(hi))] if is_spread else None


def _values_of_sum(counts: _Runs, jumps: _Runs) -> _Runs | None:
    least, most = jumps[0][0], counts[-1][1]
    if most == math.inf and least < 0:
        return [(-math.inf, math.inf)] if len(jumps) == 1 and jumps[0][1] > 0 else None
    step = min((max(lo, 1) for lo, hi in jumps if hi > 0), default=math.inf)
    sums: _Runs = [(0, 0)]
    found: _Runs = []
    for n in range(_MOST_JUMPS):
        if any(lo <= n <= hi for lo, hi in counts):
            found = _joined(found + sums)
        if n == most:
            return found
        if most == math.inf and n >= counts[-1][0] and len(counts) == 1:
            # From a run as long as the least step, further steps reach every larger number.
            start = next((lo for lo, hi in found if hi - lo + 1 >= step), math.inf)
            if start <= n * step:
                return _joined([*found, (start, math.inf)])
        sums = _joined((a + c, b + d) for (a, b), (c, d) in product(sums, jumps))
        if len(sums) > _MOST_RUNS:
            break
    return None


def _by_panjer(law: CompoundPoisson, last: int) -> list[sp.Expr] | None:
    """P(S = 0), ..., P(S = last), if they are short formulas."""
    atoms = law.law.atoms()
    if not atoms or not all(size >= 0 and prob.is_Rational for size, prob in atoms):
        return None
    ratios = [sp.S.One]
    for n in range(1, last + 1):
        terms = (size * prob * ratios[n - size] for size, prob in atoms if 0 < size <= n)
        ratios.append(law.rate * sp.Add(*terms) / n)
    none = sp.exp(-law.rate * sum(prob for size, prob in atoms if size > 0))
    return [ratio * none for ratio in ratios]


def _probability(factor: Factor, lo: sp.Expr, hi: sp.Expr) -> sp.Expr:
    x, law, last = factor.symbol, factor.law, lo if hi == sp.oo else hi
    is_near = isinstance(law, CompoundPoisson) and 0 <= lo <= last <= _LARGEST_EXACT
    if is_near and (probs := _by_panjer(law, int(last))):  # type: ignore[arg-type]
        return 1 - sp.Add(*probs[:lo]) if hi == sp.oo else sp.Add(*probs[lo:])
    # Cuts halfway between whole numbers, which no rounding can cross.
    inside = sp.Piecewise((1, (x > lo - sp.S.Half) & (x < hi + sp.S.Half)), (0, True))
    if rewritten := sum_given_count(inside, (factor,), names_in(inside, (factor,))):
        return expectation(*rewritten[:2])
    return Expectation(inside, x, law)


def top_of_whole_sum(loss: sp.Expr, factor: Factor) -> Top | None:
    """None unless it is such a sum, in numbers, and too long to list."""
    law, n = factor.law, sp.Dummy("n", integer=True)
    if not isinstance(law, RandomSum | CompoundPoisson) or law.free_symbols:
        return None
    if not ((jumps := _values(law.law)) and (counts := _values(law.count))) or as_table(law):
        return None
    if (runs := _values_of_sum(counts, jumps)) is None:
        return None
    in_n = loss.xreplace({factor.symbol: n})
    ends = ([sp.S(end if math.isinf(end) else int(end)) for end in run] for run in runs)
    cells = (
        cell for lo, hi in ends for cell in integer_cells(Cell(lo, hi, in_n, _Between(n, n)), n)
    )
    value, mass = top_over_cells(cells, n, True, lambda cell: _Between(cell.lo, cell.hi))
    return Top(value, sp.S(mass).replace(_Between, lambda *ends: _probability(factor, *ends)))
