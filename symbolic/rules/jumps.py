"""The tails of a random sum, from those of its count and of one jump."""

import sympy as sp

from maxloss.symbolic.analysis.growth import Term, leading, outgrows, y
from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.analysis.signs import compare, sign
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.substitution import along
from maxloss.symbolic.base.symbols import is_defined, size, t
from maxloss.symbolic.expectations.boundary import UNBOUNDED, Boundary, nearest
from maxloss.symbolic.expectations.expectation import expectation
from maxloss.symbolic.expectations.extremes import top
from maxloss.symbolic.expectations.tails import converges, places
from maxloss.symbolic.laws import CompoundPoisson, RandomSum
from maxloss.symbolic.model import Factor
from maxloss.symbolic.model.structure import symbol_for
from maxloss.symbolic.rules.problem import CumulantProblem

# Quadrature is trusted with the sign of a mean that is at least this large beside E|Y|.
_CLEAR_MEAN = 1e-4


class Jumps:
    """A problem in one random sum, seen towards one side of the line."""

    def __init__(self, problem: CumulantProblem, side: int) -> None:
        (factor,) = problem.factors
        assert isinstance(factor.law, RandomSum | CompoundPoisson)
        self._problem, self._side, self._x = problem, side, factor.symbol
        self._count, self._jump = factor.law.count, factor.law.law

    def _of_jump(self, loss: sp.Expr) -> Boundary:
        return self._problem.upper_end(loss, {self._x: self._jump})

    def _of_count(self, loss: sp.Expr) -> Boundary:
        """For a loss in `y`."""
        n = symbol_for(self._x.name, self._count)
        return self._problem.upper_end(loss.xreplace({y: n}), {n: self._count})

    def _can_go(self, side: int) -> bool:
        return sign(top(side * self._x, (Factor((self._x,), self._jump),)).value) > 0

    def can_rise(self) -> bool:
        return self._can_go(self._side)

    def last_value(self, reach: sp.Expr, cgf: sp.Expr) -> sp.Expr:
        """The limit of a jump's Λ, a formula in `size`, where its domain ends."""
        if reach == sp.oo:
            return sp.oo if self.can_rise() else sp.S.Zero
        x = symbol_for(self._x.name, self._jump)
        far = places(x, x, self._jump, [self._side])
        is_finite = converges(sp.exp(self._side * reach * x), x, far)
        return cgf.xreplace({size: reach}) if is_finite else sp.oo

    def _index(self, side: int) -> sp.Expr:
        """The order from which a jump's moments on this side are infinite."""
        return self._of_jump(sp.log(1 + sp.Max(side * self._x, 0))).reach

    def drift(self) -> int:
        """The sign of a jump's mean towards this side. An infinite mean counts too."""
        if not (self.can_rise() and self._can_go(-self._side)):
            return 1 if self.can_rise() else -1
        own, other = self._index(self._side), self._index(-self._side)
        if compare(own, sp.S.One) > 0 and compare(other, sp.S.One) > 0:
            return self._side * self._sign_of_mean()
        if (heavier := compare(other, own)) or self._is_symmetric():
            return heavier
        raise UndecidedError(f"it is unknown to which side sums of {self._jump} drift")

    def _is_symmetric(self) -> bool:
        density, (lo, hi, _) = self._jump.density(x := self._x), self._jump.support()
        return bool(density is not None and lo == -hi and density == density.xreplace({x: -x}))

    def _sign_of_mean(self) -> int:
        if (cgf := self._jump.cgf(t)) is not None:
            mean = cgf.diff(t).xreplace({t: sp.S.Zero})
            if is_defined(mean) and not mean.has(sp.Piecewise, *UNEVALUATED):
                return sign(mean)
        if self._is_symmetric():
            return 0
        x = symbol_for(self._x.name, self._jump)
        jump = (Factor((x,), self._jump),)
        if not (mean := expectation(x, jump, closed=True)).has(*UNEVALUATED):
            return sign(mean)
        value, spread = (part.evalf(6) for part in (mean, expectation(abs(x), jump)))
        if value.is_Number and spread.is_Number and abs(value) > _CLEAR_MEAN * spread:
            return sign(value)
        raise UndecidedError(f"the sign of the mean of {self._jump} is unknown")

    def has_mean_count(self) -> bool:
        return compare(self._of_count(sp.log(1 + y)).reach, sp.S.One) > 0

    def is_steep(self, line: Boundary, reach: sp.Expr, rest: Term) -> bool | None:
        """For a line plus a slower term. Where the count ends the domain, its tail is the sum's."""
        level = self._of_count(y).reach
        of_jump = self._of_jump(self._side * self._x).reach
        if level in (0, sp.oo) or compare(line.reach, of_jump) >= 0:
            return None
        # Only signs are asked of a root, which is slow to work out again and again.
        if (share := reach / level).has(Root) and share.is_number:
            share = sp.Rational(share.evalf(15))
        return self._of_count(y + _from_zero(rest) * share).steep

    def below_a_line(self, growth: Term) -> Boundary | None:
        """A heavy sum is large through one jump, or through their number."""
        is_logarithm = outgrows(growth, leading(sp.log(y))) == 0
        in_count = growth.coefficient * sp.log(1 + y) if is_logarithm else _from_zero(growth)
        jump = self._of_jump(self._problem.loss)
        count = self._of_count(in_count)
        if jump.reach == 0 or sign(self._of_count(y).reach) > 0:
            return _steep_or_unknown(jump)
        if (drift := self.drift()) > 0 and count.reach == 0:
            return count
        if not is_logarithm:
            return UNBOUNDED.after([jump, count]) if jump.reach == count.reach == sp.oo else None
        if drift < 0:  # Many jumps lead away, so that only a mean count matters.
            return _steep_or_unknown(jump) if self.has_mean_count() else None
        # The sum of n jumps is of the size n^(1/index), where the index is 1 if they have a drift.
        index = self._index(self._side)
        index = sp.Min(index, 1) if drift else sp.Min(index, self._index(-self._side), 2)
        is_exact = index == 1 and self._is_log(growth)
        count = count._replace(reach=count.reach * index, steep=count.steep if is_exact else None)
        return _steep_or_unknown(nearest([jump, count]))

    def _is_log(self, growth: Term) -> bool:
        """Whether the loss is its leading term but for a bounded one."""
        far = along(self._problem.loss, self._x, self._side * y)
        return leading(sp.exp(far - growth.formula())).order() == 0

    def above_a_line(self, growth: Term) -> Boundary | None:
        """For a sum that has all exponential moments."""
        if not self.can_rise():
            return UNBOUNDED
        if (most := top(self._x, (Factor((self._x,), self._count),)).value) == sp.oo:
            # With probability pⁿ, all n jumps pass some positive size.
            is_power = growth.exponent == 0 and compare(growth.powers[0], sp.S(2)) <= 0
            count = self._of_count(_from_zero(growth) if is_power else y**2)
            return count if count.reach == 0 else None
        # By convexity, the likeliest way to a large sum has all its jumps alike.
        if growth.exponent != 0 and most != 1:
            return None
        end = self._of_jump(self._problem.loss.xreplace({self._x: most * self._x}) / most)
        return end if most == 1 or end.reach in (0, sp.oo) else end._replace(steep=None)


def _from_zero(growth: Term) -> sp.Expr:
    """A formula with this leading term that is real from y = 0 on."""
    return growth.formula().xreplace({y: y + 16}) if any(growth.powers[1:]) else growth.formula()


def _steep_or_unknown(end: Boundary) -> Boundary:
    """Where one jump makes Λ′ diverge, so does the sum. The converse would need an argument."""
    return end if end.steep else end._replace(steep=None)
