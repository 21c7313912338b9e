"""Laws with a density on a bounded interval."""

from typing import Any

from sympy import Expr, Piecewise, S, besseli, exp, gamma, hyper, log, pi, sqrt

from maxloss.symbolic.laws.base import EVERYWHERE, Law, Support, slot


class _Bounded(Law):
    def support(self) -> Support:
        return Support(S.Zero, S.One)

    def domain(self) -> tuple[Any, Any]:
        return EVERYWHERE


class _OnInterval(_Bounded):
    lo: Expr = slot("real", (-2, 0))
    hi: Expr = slot("real", (1, 3))

    def constraints(self) -> list[tuple[Any, str]]:
        return [(self.hi > self.lo, "lo must be below hi")]

    def support(self) -> Support:
        return Support(self.lo, self.hi)


class Uniform(_OnInterval):
    def density(self, x: Expr) -> Expr:
        return 1 / (self.hi - self.lo)

    def cdf(self, x: Expr) -> Expr:
        return (x - self.lo) / (self.hi - self.lo)

    def cgf(self, t: Expr) -> Expr:
        return log((exp(self.hi * t) - exp(self.lo * t)) / ((self.hi - self.lo) * t))


class Triangular(_OnInterval):
    mode: Expr = slot("real", (0, 1))

    def constraints(self) -> list[tuple[Any, str]]:
        inside = [self.mode >= self.lo, self.mode <= self.hi]
        return super().constraints() + [(c, "the mode must lie between lo and hi") for c in inside]

    def _sides(self, rising: Expr, falling: Expr, x: Expr) -> Expr:
        if self.mode in (self.lo, self.hi):
            return falling if self.mode == self.lo else rising
        return Piecewise((rising, x < self.mode), (falling, True))

    def density(self, x: Expr) -> Expr:
        rising, falling = ((x - end) / (self.mode - end) for end in (self.lo, self.hi))
        return 2 * self._sides(rising, falling, x) / (self.hi - self.lo)

    def cdf(self, x: Expr) -> Expr:
        rising, falling = (
            (x - end) ** 2 / ((self.mode - end) * (self.hi - self.lo)) for end in (self.lo, self.hi)
        )
        return self._sides(rising, 1 + falling, x)


class Arcsin(_OnInterval):
    def density(self, x: Expr) -> Expr:
        return 1 / (pi * sqrt(x - self.lo) * sqrt(self.hi - x))

    def cgf(self, t: Expr) -> Expr:
        return (self.lo + self.hi) * t / 2 + log(besseli(0, (self.hi - self.lo) * t / 2))


class QuadraticU(_OnInterval):
    def density(self, x: Expr) -> Expr:
        return 12 * (x - (self.lo + self.hi) / 2) ** 2 / (self.hi - self.lo) ** 3


class Beta(_Bounded):
    alpha: Expr = slot("positive")
    beta: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        norm = gamma(self.alpha + self.beta) / (gamma(self.alpha) * gamma(self.beta))
        return norm * x ** (self.alpha - 1) * (1 - x) ** (self.beta - 1)

    def cgf(self, t: Expr) -> Expr:
        return log(hyper([self.alpha], [self.alpha + self.beta], t))


class Kumaraswamy(_Bounded):
    alpha: Expr = slot("positive")
    beta: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        shape = x ** (self.alpha - 1) * (1 - x**self.alpha) ** (self.beta - 1)
        return self.alpha * self.beta * shape

    def cdf(self, x: Expr) -> Expr:
        return 1 - (1 - x**self.alpha) ** self.beta


class WignerSemicircle(_Bounded):
    radius: Expr = slot("positive")

    def support(self) -> Support:
        return Support(-self.radius, self.radius)

    def density(self, x: Expr) -> Expr:
        return 2 * sqrt(self.radius + x) * sqrt(self.radius - x) / (pi * self.radius**2)

    def cgf(self, t: Expr) -> Expr:
        return log(2 * besseli(1, self.radius * t) / (self.radius * t))
