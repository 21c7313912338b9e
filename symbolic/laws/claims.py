"""Claim counts that are built from simpler ones."""

from typing import Any

from sympy import Expr, S, exp, log, oo

from maxloss.symbolic.base.tidy import exponential
from maxloss.symbolic.laws.base import EVERYWHERE, Drawing, Law, Support, slot
from maxloss.symbolic.laws.built import CompoundPoisson, Discrete, Mixture
from maxloss.symbolic.laws.counting import NegativeBinomial, Poisson
from maxloss.symbolic.laws.slots import Requirement

__all__ = ["Hermite", "ZeroInflatedNegativeBinomial", "ZeroInflatedPoisson"]


class _ZeroInflated(Law):
    """0 with the probability `zero`, and otherwise a count, which may be 0 too."""

    def _count(self) -> Law:
        raise NotImplementedError

    def _zero(self) -> Expr:
        """The last parameter. Those before it are the count's."""
        return self.args[-1]

    def constraints(self) -> list[Requirement]:
        return [*self._count().constraints(), (self._zero() < 1, "zero must be below 1")]

    def support(self) -> Support:
        return Support(S.Zero, oo, counting=True)

    def _built(self, draw: Drawing) -> Expr:
        kinds = [Discrete([0], [1]), self._count()]
        return draw("n", Mixture([self._zero(), 1 - self._zero()], kinds))

    def _mgf(self, t: Expr) -> Expr:
        return self._zero() + (1 - self._zero()) * exponential(self._count().cgf(t))

    def cgf(self, t: Expr) -> Expr:
        return log(self._mgf(t))

    def domain(self) -> tuple[Any, Any] | None:
        return self._count().domain()

    def tail(self, x: Expr, side: int) -> Expr | None:
        return self._count().tail(x, side)

    def tilted(self, t: Expr) -> Law | None:
        count = self._count().tilted(t)
        return count and type(self)(*count.args, self._zero() / self._mgf(t))


class ZeroInflatedPoisson(_ZeroInflated, title="zero-inflated Poisson", spellings="ZIP"):
    """0 with the probability `zero`, and otherwise Poisson."""

    rate: Expr = slot("positive", (0.5, 5))
    zero: Expr = slot("probability", (0.1, 0.6), words="probability {} of an extra zero")

    def _count(self) -> Law:
        return Poisson.unchecked(self.rate)


class ZeroInflatedNegativeBinomial(
    _ZeroInflated, title="zero-inflated negative binomial", spellings="ZINB"
):
    """0 with the probability `zero`, and otherwise negative binomial."""

    successes: Expr = slot("positive", (1, 5))
    prob: Expr = slot("probability", (0.3, 0.8), words="success probability {}")
    zero: Expr = slot("probability", (0.1, 0.6), words="probability {} of an extra zero")

    def _count(self) -> Law:
        return NegativeBinomial.unchecked(self.successes, self.prob)


class Hermite(Law):
    """Single and double events, which come in independent Poisson counts."""

    singles: Expr = slot("positive", words="rate {} of single events")
    doubles: Expr = slot("positive", words="rate {} of double events")

    def support(self) -> Support:
        return Support(S.Zero, oo, counting=True)

    def _built(self, draw: Drawing) -> Expr:
        rate = self.singles + self.doubles
        sizes = Discrete.unchecked((S.One, S(2)), (self.singles / rate, self.doubles / rate))
        return draw("s", CompoundPoisson.unchecked(rate, sizes))

    def cgf(self, t: Expr) -> Expr:
        return self.singles * (exp(t) - 1) + self.doubles * (exp(2 * t) - 1)

    def domain(self) -> tuple[Any, Any]:
        return EVERYWHERE

    def tilted(self, t: Expr) -> Law:
        return Hermite(self.singles * exp(t), self.doubles * exp(2 * t))
