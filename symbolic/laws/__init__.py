"""The laws. Declaring a subclass of `Law` in any of these files, or in user code, adds it."""

from maxloss.symbolic.laws import bounded, built, counting, heavy, positive, real_line
from maxloss.symbolic.laws.base import LAWS, Law, Support, slot
from maxloss.symbolic.laws.built import (
    Affine,
    CompoundPoisson,
    Density,
    Discrete,
    Mixture,
    RandomSum,
    Truncated,
)
from maxloss.symbolic.laws.multivariate import MultivariateNormal
from maxloss.symbolic.laws.real_line import Normal

__all__ = [
    "LAWS",
    "Affine",
    "CompoundPoisson",
    "Density",
    "Discrete",
    "Law",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "RandomSum",
    "Support",
    "Truncated",
    "bounded",
    "built",
    "counting",
    "heavy",
    "positive",
    "real_line",
    "slot",
]


def __getattr__(name: str) -> type[Law]:
    if name not in LAWS:
        raise AttributeError(f"module 'maxloss' has no attribute {name!r}")
    return LAWS[name]
