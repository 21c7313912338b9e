"""The two terms as smooth pieces, and the joint density."""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import special

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.compiled.anchors import anchors
from maxloss.numeric.compiled.vectorised import vectorised
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import theta
from maxloss.symbolic.base.tidy import linear_terms
from maxloss.symbolic.deriving.guard import analysed
from maxloss.symbolic.expectations.cells import cells
from maxloss.symbolic.laws import Law, MultivariateLaplace, MultivariateT, Normal
from maxloss.symbolic.model import Model
from maxloss.symbolic.model.normals import has_full_support
from maxloss.symbolic.model.structure import needed

# Beyond this, the mass lies on a ridge that is too narrow for a product of rules.
_MOST_CORRELATION = 0.98


class Piece(NamedTuple):
    """The points anchor + width·distance, in the standardised factor, with the term there."""

    anchor: float
    width: float
    is_bounded: bool
    term: Callable[[Array], Array]


class Pair(NamedTuple):
    pieces: tuple[list[Piece], list[Piece]]
    log_density: Callable[[Array, Array], Array]
    """Of the two standardised factors."""


def _pieces(term: sp.Expr, x: sp.Symbol, centre: sp.Expr, scale: float) -> list[Piece]:
    """Each runs from a kink, a turning point or the centre, halfway to the next or for ever."""
    found = []
    for lo, hi, formula, _ in cells(term, x, Normal(0, 1), sp.S.One):
        function = vectorised(formula, (x,))
        points = anchors(sp.exp(theta * formula, evaluate=False), x, lo, hi, theta, thorough=False)
        inner = {float(p) for p in (centre, *points) if p.is_real and p.is_number and lo < p < hi}
        edges = (np.array([float(lo), *sorted(inner), float(hi)]) - float(centre)) / scale

        def standardised(u: Array, function: Callable[[Array], Array] = function) -> Array:
            return function(float(centre) + scale * u)

        for a, b in pairwise(edges):
            half = (b - a) / 2 if (is_bounded := b - a < np.inf) else 1.0
            ends = ((a, half), (b, -half))
            found += [Piece(*end, is_bounded, standardised) for end in ends if abs(end[0]) < np.inf]
    return found


def _log_density(law: Law, scales: Array, rho: float, u: Array, v: Array) -> Array:
    def inner(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
        return (a[0] - rho * a[1]) * (b[0] - rho * b[1]) / (1 - rho**2) + a[1] * b[1]

    square, level = inner((u, v), (u, v)), -np.log(2 * np.pi * np.sqrt(1 - rho**2))
    if isinstance(law, MultivariateT):
        degrees = float(law.degrees)
        return level - (degrees / 2 + 1) * np.log1p(square / degrees)
    if isinstance(law, MultivariateLaplace):
        drift = tuple(np.array(law.mean, dtype=float) / scales)
        distance = np.sqrt((2 + inner(drift, drift)) * square)
        return level + np.log(2 * special.k0e(distance)) + (inner(drift, (u, v)) - distance)
    return level - square / 2


@lru_cache(maxsize=16)
def separate_terms(model: Model) -> Pair | None:
    """None unless the model, which has no parameters, is of this kind."""
    (factor, *others), loss = needed(model.loss, model.factors), model.loss
    law, symbols = factor.law, factor.symbols
    if others or len(symbols) != 2 or not has_full_support(law):
        return None
    terms = [weight * shape for shape, weight in linear_terms(loss, symbols).items()]
    if loss.has(sp.floor, sp.ceiling) or any(len(term.free_symbols) > 1 for term in terms):
        return None
    matrix = np.array(law.args[1], dtype=float)
    scales = np.sqrt(np.diag(matrix))
    if abs(rho := matrix[0, 1] / scales.prod()) > _MOST_CORRELATION:
        return None
    first = sp.Add(*(term for term in terms if not term.has(symbols[1])))
    centres = (sp.S.Zero,) * 2 if isinstance(law, MultivariateLaplace) else law.args[0]
    own = first, sp.Add(*(term for term in terms if term.has(symbols[1])))
    try:
        along_x, along_y = analysed(
            model, lambda: list(map(_pieces, own, symbols, centres, scales))
        )
    except UndecidedError:
        return None
    return Pair((along_x, along_y), partial(_log_density, law, scales, rho))
