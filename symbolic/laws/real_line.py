"""Laws on the whole line whose tails fall at least exponentially."""

from typing import Any

from sympy import Abs, Expr, Piecewise, S, atan, cos, exp, gamma, log, oo, pi, sin, sqrt

from maxloss.symbolic.base.symbols import Phi
from maxloss.symbolic.base.tidy import log_of_sum
from maxloss.symbolic.laws.base import EVERYWHERE, Law, slot
from maxloss.symbolic.laws.slots import std_of

__all__ = [
    "AsymmetricLaplace",
    "ExGaussian",
    "GeneralizedLogistic",
    "GeneralizedNormal",
    "Gumbel",
    "HyperbolicSecant",
    "Laplace",
    "Logistic",
    "Moyal",
    "Normal",
    "SkewNormal",
]


class Normal(Law, title="normal", spellings="N Gaussian Gauss Norm", rivals={"std": "var"}):
    mean: Expr = slot("real")
    std: Expr = slot("positive")

    parametrisations = (
        lambda mean, var: (mean, std_of(var)),
        lambda mean, precision: (mean, 1 / std_of(precision)),
        lambda location, scale: (location, scale),
        lambda mean, scale: (mean, scale),
    )

    def density(self, x: Expr) -> Expr:
        return exp(-((x - self.mean) ** 2) / (2 * self.std**2)) / (sqrt(2 * pi) * self.std)

    def cdf(self, x: Expr) -> Expr:
        return Phi((x - self.mean) / self.std)

    def cgf(self, t: Expr) -> Expr:
        return self.mean * t + self.std**2 * t**2 / 2

    def domain(self) -> tuple[Any, Any]:
        return EVERYWHERE

    def tilted(self, t: Expr) -> Law:
        return Normal(self.mean + self.std**2 * t, self.std)

    def convolved(self, n: Expr) -> Law:
        return Normal(n * self.mean, sqrt(n) * self.std)


class Laplace(Law, spellings="Lap DoubleExponential"):
    location: Expr = slot("real")
    scale: Expr = slot("positive")

    parametrisations = (
        lambda location, rate: (location, 1 / rate),
        lambda mean, scale: (mean, scale),
        lambda mean, var: (mean, std_of(var) / sqrt(2)),
    )

    def density(self, x: Expr) -> Expr:
        return exp(-Abs(x - self.location) / self.scale) / (2 * self.scale)

    def cdf(self, x: Expr) -> Expr:
        z = (x - self.location) / self.scale
        return Piecewise((exp(z) / 2, z < 0), (1 - exp(-z) / 2, True))

    def cgf(self, t: Expr) -> Expr:
        return self.location * t - log_of_sum(1 - self.scale**2 * t**2)

    def domain(self) -> tuple[Any, Any]:
        return -1 / self.scale, 1 / self.scale


class Logistic(Law, title="logistic", spellings="Logis"):
    location: Expr = slot("real")
    scale: Expr = slot("positive")

    parametrisations = (
        lambda mean, scale: (mean, scale),
        lambda mean, var: (mean, sqrt(3) * std_of(var) / pi),
    )

    def density(self, x: Expr) -> Expr:
        odds = exp((self.location - x) / self.scale)
        return odds / (self.scale * (1 + odds) ** 2)

    def cdf(self, x: Expr) -> Expr:
        return 1 / (1 + exp((self.location - x) / self.scale))

    def cgf(self, t: Expr) -> Expr:
        angle = pi * self.scale * t
        return self.location * t + log(angle / sin(angle), evaluate=angle.is_number)

    def domain(self) -> tuple[Any, Any]:
        return -1 / self.scale, 1 / self.scale


class Gumbel(Law):
    """The law of maxima. The scale comes first, as in sympy.stats."""

    scale: Expr = slot("positive")
    location: Expr = slot("real")

    def density(self, x: Expr) -> Expr:
        z = (x - self.location) / self.scale
        return exp(-z - exp(-z)) / self.scale

    def cdf(self, x: Expr) -> Expr:
        return exp(-exp((self.location - x) / self.scale))

    def cgf(self, t: Expr) -> Expr:
        return self.location * t + log(gamma(1 - self.scale * t))

    def domain(self) -> tuple[Any, Any]:
        return -oo, 1 / self.scale


class Moyal(Law):
    location: Expr = slot("real")
    scale: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        z = (x - self.location) / self.scale
        return exp(-(z + exp(-z)) / 2) / (sqrt(2 * pi) * self.scale)

    def cgf(self, t: Expr) -> Expr:
        drift = self.location - self.scale * log(2)
        return drift * t + log(gamma(S.Half - self.scale * t) / sqrt(pi))

    def domain(self) -> tuple[Any, Any]:
        return -oo, 1 / (2 * self.scale)


class SkewNormal(Law, title="skew normal"):
    location: Expr = slot("real")
    scale: Expr = slot("positive")
    shape: Expr = slot("real")

    def density(self, x: Expr) -> Expr:
        skew = Phi(self.shape * (x - self.location) / self.scale)
        return 2 * Normal(self.location, self.scale).density(x) * skew

    def cgf(self, t: Expr) -> Expr:
        slant = self.shape / sqrt(1 + self.shape**2)
        return Normal(self.location, self.scale).cgf(t) + log(2 * Phi(slant * self.scale * t))

    def domain(self) -> tuple[Any, Any]:
        return EVERYWHERE


class ExGaussian(Law, title="exponentially modified Gaussian", spellings="EMG"):
    """A normal plus an independent exponential."""

    mean: Expr = slot("real", words="normal mean {}")
    std: Expr = slot("positive", words="normal standard deviation {}")
    rate: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        z, lag = (x - self.mean) / self.std, self.rate * self.std
        return self.rate * exp(lag**2 / 2 - lag * z) * Phi(z - lag)

    def cgf(self, t: Expr) -> Expr:
        return Normal(self.mean, self.std).cgf(t) - log(1 - t / self.rate)

    def domain(self) -> tuple[Any, Any]:
        return -oo, self.rate

    def tilted(self, t: Expr) -> Law:
        return ExGaussian(self.mean + self.std**2 * t, self.std, self.rate - t)


class AsymmetricLaplace(Law, title="asymmetric Laplace"):
    """Kozubowski and Podgórski's: the rate is asymmetry/scale above, 1/(asymmetry·scale) below."""

    location: Expr = slot("real")
    scale: Expr = slot("positive")
    asymmetry: Expr = slot("positive")

    def _rates(self) -> tuple[Expr, Expr]:
        return 1 / (self.asymmetry * self.scale), self.asymmetry / self.scale

    def density(self, x: Expr) -> Expr:
        (down, up), offset = self._rates(), x - self.location
        shape = Piecewise((exp(down * offset), offset < 0), (exp(-up * offset), True))
        return shape * self.asymmetry / (self.scale * (1 + self.asymmetry**2))

    def cgf(self, t: Expr) -> Expr:
        down, up = self._rates()
        return self.location * t - log_of_sum(1 - t / up) - log_of_sum(1 + t / down)

    def domain(self) -> tuple[Any, Any]:
        down, up = self._rates()
        return -down, up


class GeneralizedNormal(Law, title="generalised normal", spellings="ExponentialPower GED"):
    """Shape 2 is normal, and shape 1 is Laplace."""

    location: Expr = slot("real")
    scale: Expr = slot("positive")
    shape: Expr = slot("positive", (1.2, 3))

    def density(self, x: Expr) -> Expr:
        decay = exp(-((Abs(x - self.location) / self.scale) ** self.shape))
        return self.shape * decay / (2 * self.scale * gamma(1 / self.shape))


class HyperbolicSecant(Law, title="hyperbolic secant"):
    """Its standard deviation is π·scale/2."""

    location: Expr = slot("real")
    scale: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        growth = exp((x - self.location) / self.scale)
        return 2 * growth / (pi * self.scale * (1 + growth**2))

    def cdf(self, x: Expr) -> Expr:
        return 2 * atan(exp((x - self.location) / self.scale)) / pi

    def cgf(self, t: Expr) -> Expr:
        return self.location * t - log(cos(pi * self.scale * t / 2))

    def domain(self) -> tuple[Any, Any]:
        return -1 / self.scale, 1 / self.scale


class GeneralizedLogistic(Law, title="generalised logistic"):
    """Of type I: a logistic distribution function to the power `shape`."""

    location: Expr = slot("real")
    scale: Expr = slot("positive")
    shape: Expr = slot("positive")

    def density(self, x: Expr) -> Expr:
        odds = exp((self.location - x) / self.scale)
        return self.shape * odds * (1 + odds) ** (-self.shape - 1) / self.scale

    def cdf(self, x: Expr) -> Expr:
        return (1 + exp((self.location - x) / self.scale)) ** -self.shape

    def cgf(self, t: Expr) -> Expr:
        z = self.scale * t
        return self.location * t + log(gamma(self.shape + z) * gamma(1 - z) / gamma(self.shape))

    def domain(self) -> tuple[Any, Any]:
        return -self.shape / self.scale, 1 / self.scale
