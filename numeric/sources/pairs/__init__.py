"""f(x) + g(y) under a joint normal, t or Laplace law, where f and g may have kinks.

The kinks lie along the axes, so a product of two rules that are cut at them loses no accuracy.
"""

from maxloss.numeric.sources.pairs.problem import Pair, separate_terms
from maxloss.numeric.sources.pairs.source import PairSource

__all__ = ["Pair", "PairSource", "separate_terms"]
