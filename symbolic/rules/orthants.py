"""The domain of Λ for Σ gᵢ(xᵢ) under a joint normal, t or Laplace law.

Far out, each gᵢ is a multiple of the order of −log f on either side. So θ_max is the least over
the faces of the orthants, on which some coordinates grow and the others stay bounded.
"""

from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from maxloss.symbolic.analysis.growth import leading, outgrows, y
from maxloss.symbolic.analysis.roots import divisors
from maxloss.symbolic.analysis.signs import sign
from maxloss.symbolic.base.substitution import along
from maxloss.symbolic.base.tidy import linear_terms
from maxloss.symbolic.expectations.boundary import UNBOUNDED, Boundary, nearest
from maxloss.symbolic.laws import Law, MultivariateLaplace, MultivariateNormal, MultivariateT
from maxloss.symbolic.model.normals import has_full_support
from maxloss.symbolic.rules.problem import CumulantProblem

# Faces number 3ⁿ. Up to here, too, a Laplace density's power leaves every face steep.
_MOST_COORDINATES = 5
_OVER_FACES = (
    "Far out, $L$ and $−log f$ are of one order, so $θ_{max}$ is their least ratio over the "
    "directions in which some factors grow and the others stay bounded."
)


class _Growth(NamedTuple):
    """A coordinate's term goes like `rate` times the scale as it moves to this side."""

    place: int
    side: int
    rate: sp.Expr
    rest: sp.Expr


def _growths(term: sp.Expr, x: sp.Symbol, place: int, scale: sp.Expr) -> list[_Growth] | None:
    """A side on which the term falls faster is left out; None if it rises faster."""
    found = []
    for side in (1, -1):
        growth = leading(far := along(term, x, side * y))
        order = outgrows(growth, leading(scale)) if growth.coefficient != 0 else -1
        if order > 0 and growth.sign() > 0:
            return None
        if order <= 0:
            rate = growth.coefficient * int(order == 0)
            found.append(_Growth(place, side, rate, far - rate * scale))
    return found


def _student_reach(law: MultivariateT, face: list[_Growth]) -> sp.Expr:
    """The density falls like r^(−ν−n), and the face has the volume r^|face|."""
    rate = sp.Add(*(growth.rate for growth in face))
    return (law.degrees + law.dimension - len(face)) / rate if sign(rate) > 0 else sp.oo


def _laplace_reach(law: MultivariateLaplace, face: list[_Growth]) -> sp.Expr:
    """With P = Σ⁻¹, −log f(v) goes like √((2 + mᵀPm)·vᵀPv) − mᵀPv."""
    precision, mean = sp.Matrix(law.dispersion).inv(), sp.Matrix(law.mean)
    places = [growth.place for growth in face]
    spread, drift = precision[places, places].inv(), (precision * mean)[places, :]
    slopes = sp.Matrix([growth.side * growth.rate for growth in face])
    a, b = slopes.dot(spread * slopes), slopes.dot(spread * drift)
    if sign(a) == 0:
        return sp.oo
    c = drift.dot(spread * drift) - 2 - mean.dot(precision * mean)
    reach = (sp.sqrt(b**2 - a * c) - b) / a
    direction = spread * (reach * slopes + drift)
    is_within = all(sign(step) == growth.side for step, growth in zip(direction, face, strict=True))
    return reach if is_within else sp.oo


def _normal_end(law: MultivariateNormal, face: list[_Growth]) -> Boundary:
    """The least θ at which P − 2θ·diag(rates) has a null vector within the face."""
    places = [growth.place for growth in face]
    precision = sp.Matrix(law.cov).inv()[places, places]
    pull = 2 * precision.inv() * sp.diag(*(growth.rate for growth in face))
    largest, direction = pull[0], [sp.S(face[0].side)]
    if len(face) == 2:
        if pull[0, 1] == pull[1, 0] == 0:  # The null vectors lie on the axes.
            return UNBOUNDED
        half = pull.trace() / 2
        largest = half + sp.sqrt(half**2 - pull.det())
        rows = [pull[0, 1], largest - pull[0, 0]], [largest - pull[1, 1], pull[1, 0]]
        direction = rows[pull[0, 1] == 0]
    turn = sign(direction[0]) * face[0].side
    steps = [turn * step * growth.side for step, growth in zip(direction, face, strict=True)]
    if sign(largest) <= 0 or any(sign(step) <= 0 for step in steps):
        return UNBOUNDED
    # Along that ray the squares cancel, and what is left decides whether Λ′ stays finite.
    rest = leading(sp.Add(*(along(g.rest, y, s * y) for g, s in zip(face, steps, strict=True))))
    # On an axis the other factor adds a term of its own, which is not followed.
    if len(face) < law.dimension:
        return Boundary(1 / largest, None)
    if rest.coefficient == 0 or rest.order() <= 0 or rest.sign() > 0:
        return Boundary(1 / largest)
    return Boundary(1 / largest, False if outgrows(rest, leading(sp.log(y))) > 0 else None)


def _end(law: Law, face: list[_Growth]) -> Boundary:
    if isinstance(law, MultivariateNormal):
        return _normal_end(law, face)
    find: Any = _student_reach if isinstance(law, MultivariateT) else _laplace_reach
    reach = find(law, face)
    is_exact = all(leading(growth.rest).order() <= 0 for growth in face)
    return Boundary(reach, reach == sp.oo or is_exact or None)


def over_orthants(problem: CumulantProblem) -> Boundary | None:
    (first, *others), loss = problem.factors, problem.loss
    law, symbols = first.law, first.symbols
    is_normal_pair = isinstance(law, MultivariateNormal) and len(symbols) == 2
    if others or not (is_normal_pair or isinstance(law, MultivariateT | MultivariateLaplace)):
        return None
    terms = [weight * shape for shape, weight in linear_terms(loss, symbols).items()]
    is_apart = all(len(term.free_symbols & problem.random) <= 1 for term in terms)
    if not (is_apart and has_full_support(law)) or len(symbols) > _MOST_COORDINATES:
        return None
    scale = y**2 if is_normal_pair else sp.log(y) if isinstance(law, MultivariateT) else y
    options = []
    for place, x in enumerate(symbols):
        own = sp.Add(*(term for term in terms if term.has(x)))
        if divisors(own, x) or (growths := _growths(own, x, place, scale)) is None:
            return None
        options.append([None, *growths])
    faces = filter(None, (list(filter(None, choice)) for choice in product(*options)))
    return nearest(_end(law, face) for face in faces).because("direction", _OVER_FACES)
