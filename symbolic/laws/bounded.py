"""Laws with a density on a bounded interval."""

from itertools import pairwise
from typing import Any

from sympy import Expr, Piecewise, S, besseli, cos, erfinv, exp, gamma, hyper, log, pi, sqrt

from maxloss.symbolic.base.symbols import Phi
from maxloss.symbolic.laws.base import EVERYWHERE, Drawing, Law, Support, slot
from maxloss.symbolic.laws.real_line import Normal
from maxloss.symbolic.laws.slots import Requirement, std_of
from maxloss.symbolic.laws.transformed import Affine

__all__ = [
    "PERT",
    "Arcsin",
    "Beta",
    "BoundedPareto",
    "Kumaraswamy",
    "LogUniform",
    "LogitNormal",
    "QuadraticU",
    "RaisedCosine",
    "Trapezoidal",
    "Triangular",
    "Uniform",
    "Vasicek",
    "WignerSemicircle",
]


class _Bounded(Law):
    def support(self) -> Support:
        return Support(S.Zero, S.One)

    def domain(self) -> tuple[Any, Any]:
        return EVERYWHERE


class _OnInterval(_Bounded):
    lo: Expr = slot("real", (-2, 0))
    hi: Expr = slot("real", (1, 3))

    def constraints(self) -> list[Requirement]:
        return [(self.hi > self.lo, "lo must be below hi")]

    def support(self) -> Support:
        return Support(self.lo, self.hi)


class Uniform(_OnInterval, title="uniform", spellings="U Unif"):
    parametrisations = (
        lambda location, scale: (location, location + scale),
        lambda mean, var: (mean - sqrt(3) * std_of(var), mean + sqrt(3) * std_of(var)),
    )

    def density(self, x: Expr) -> Expr:
        return 1 / (self.hi - self.lo)

    def cdf(self, x: Expr) -> Expr:
        return (x - self.lo) / (self.hi - self.lo)

    def cgf(self, t: Expr) -> Expr:
        mgf = (exp(self.hi * t) - exp(self.lo * t)) / ((self.hi - self.lo) * t)
        return log(mgf, evaluate=mgf.is_number)


class Triangular(_OnInterval, title="triangular", spellings="Tri Triang"):
    mode: Expr = slot("real", (0, 1))

    def constraints(self) -> list[Requirement]:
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


class Arcsin(_OnInterval, title="arcsine", spellings="Arcsine"):
    def density(self, x: Expr) -> Expr:
        return 1 / (pi * sqrt(x - self.lo) * sqrt(self.hi - x))

    def cgf(self, t: Expr) -> Expr:
        return (self.lo + self.hi) * t / 2 + log(besseli(0, (self.hi - self.lo) * t / 2))


class QuadraticU(_OnInterval, title="quadratic U"):
    def density(self, x: Expr) -> Expr:
        return 12 * (x - (self.lo + self.hi) / 2) ** 2 / (self.hi - self.lo) ** 3


class Beta(_Bounded, title="beta", spellings="B Be Bet"):
    alpha: Expr = slot("positive")
    beta: Expr = slot("positive")

    parametrisations = (
        lambda mean, var: tuple(m * (mean * (1 - mean) / var - 1) for m in (mean, 1 - mean)),
        lambda alpha, beta, lo, hi: Affine(Beta(alpha, beta), lo, hi - lo),
    )

    def density(self, x: Expr) -> Expr:
        norm = gamma(self.alpha + self.beta) / (gamma(self.alpha) * gamma(self.beta))
        return norm * x ** (self.alpha - 1) * (1 - x) ** (self.beta - 1)

    def cgf(self, t: Expr) -> Expr:
        return log(hyper([self.alpha], [self.alpha + self.beta], t), evaluate=False)


class Kumaraswamy(_Bounded):
    alpha: Expr = slot("positive")
    beta: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        shape = x ** (self.alpha - 1) * (1 - x**self.alpha) ** (self.beta - 1)
        return self.alpha * self.beta * shape

    def cdf(self, x: Expr) -> Expr:
        return 1 - (1 - x**self.alpha) ** self.beta


class WignerSemicircle(_Bounded, title="Wigner semicircle", spellings="Semicircle"):
    radius: Expr = slot("positive")

    def support(self) -> Support:
        return Support(-self.radius, self.radius)

    def density(self, x: Expr) -> Expr:
        return 2 * sqrt(self.radius + x) * sqrt(self.radius - x) / (pi * self.radius**2)

    def cgf(self, t: Expr) -> Expr:
        return log(2 * besseli(1, self.radius * t) / (self.radius * t))


class PERT(_OnInterval):
    """The beta law on an interval with this mode, and the mean (lo + 4·mode + hi)/6."""

    mode: Expr = slot("real", (0, 1))

    def constraints(self) -> list[Requirement]:
        return Triangular.unchecked(*self.args).constraints()

    def _beta(self) -> Affine:
        width = self.hi - self.lo
        shapes = (1 + 4 * part / width for part in (self.mode - self.lo, self.hi - self.mode))
        return Affine.unchecked(Beta.unchecked(*shapes), self.lo, width)

    def density(self, x: Expr) -> Expr | None:
        return self._beta().density(x)

    def cgf(self, t: Expr) -> Expr | None:
        return self._beta().cgf(t)


class Trapezoidal(_Bounded, title="trapezoidal"):
    """The density rises from lo to start, is flat from there to end, and falls to hi."""

    lo: Expr = slot("real", (-2, -1))
    start: Expr = slot("real", (-0.8, 0), words="a flat part that starts at {}")
    end: Expr = slot("real", (0.2, 1), words="ends at {}")
    hi: Expr = slot("real", (1.5, 3))

    def constraints(self) -> list[Requirement]:
        in_order = [(a <= b, "the four points must be in order") for a, b in pairwise(self.args)]
        return [(self.hi > self.lo, "lo must be below hi"), *in_order]

    def support(self) -> Support:
        return Support(self.lo, self.hi)

    def density(self, x: Expr) -> Expr:
        lo, start, end, hi = self.args
        ramps = [(lo, start, x < start), (hi, end, x > end)]
        sides = [((x - foot) / (top - foot), when) for foot, top, when in ramps if top != foot]
        return 2 * Piecewise(*sides, (1, True)) / (hi + end - start - lo)


class RaisedCosine(_Bounded, title="raised cosine"):
    location: Expr = slot("real")
    scale: Expr = slot("positive")

    def support(self) -> Support:
        return Support(self.location - self.scale, self.location + self.scale)

    def density(self, x: Expr) -> Expr:
        return cos(pi * (x - self.location) / (2 * self.scale)) ** 2 / self.scale

    def cgf(self, t: Expr) -> Expr:
        flat = Uniform.unchecked(*self.support()[:2]).cgf(t)
        return flat - log(1 + (self.scale * t / pi) ** 2)


class LogUniform(_OnInterval, title="log-uniform", spellings="Reciprocal"):
    lo: Expr = slot("positive", (0.2, 1))
    hi: Expr = slot("positive", (2, 5))

    def density(self, x: Expr) -> Expr:
        return 1 / (x * log(self.hi / self.lo))

    def cdf(self, x: Expr) -> Expr:
        return log(x / self.lo) / log(self.hi / self.lo)


class BoundedPareto(_Bounded, title="bounded Pareto", spellings="TruncatedPareto"):
    shape: Expr = slot("positive")
    lo: Expr = slot("positive", (0.5, 1.5))
    hi: Expr = slot("positive", (3, 9))

    def constraints(self) -> list[Requirement]:
        return [(self.hi > self.lo, "lo must be below hi")]

    def support(self) -> Support:
        return Support(self.lo, self.hi)

    def _below(self, x: Expr) -> Expr:
        return 1 - (self.lo / x) ** self.shape

    def density(self, x: Expr) -> Expr:
        return self.shape * self.lo**self.shape * x ** (-self.shape - 1) / self._below(self.hi)

    def cdf(self, x: Expr) -> Expr:
        return self._below(x) / self._below(self.hi)


class LogitNormal(_Bounded, title="logit-normal"):
    """The parameters are those of log(X/(1 − X))."""

    mean: Expr = slot("real", (-1, 1), words="logit-mean {}")
    std: Expr = slot("positive", (0.3, 1.5), words="logit-standard deviation {}")

    parametrisations = (lambda mean, var: (mean, std_of(var)),)

    def density(self, x: Expr) -> Expr:
        return Normal(self.mean, self.std).density(log(x) - log(1 - x)) / (x * (1 - x))

    def cdf(self, x: Expr) -> Expr:
        return Normal(self.mean, self.std).cdf(log(x) - log(1 - x))


class Vasicek(_Bounded):
    """The share of defaults in a large portfolio with this default probability and correlation."""

    prob: Expr = slot("probability", (0.05, 0.3), words="default probability {}")
    correlation: Expr = slot("probability", (0.1, 0.4), words="asset correlation {}")

    def constraints(self) -> list[Requirement]:
        wording = "prob and correlation must lie strictly between 0 and 1"
        return [(c, wording) for value in self.args for c in (value > 0, value < 1)]

    def _built(self, draw: Drawing) -> Expr:
        threshold = sqrt(2) * erfinv(2 * self.prob - 1)
        common = sqrt(self.correlation) * draw("z", Normal(0, 1))
        return Phi((threshold + common) / sqrt(1 - self.correlation))
