"""Closed forms for θ̄ and MaxLoss, recognised by the shape of Λ.

Each shape gets Λ without its linear term cθ, which only adds c to MaxLoss.
"""

from collections.abc import Callable
from typing import NamedTuple

import sympy as sp
from sympy import exp, sqrt

from maxloss.symbolic.analysis.signs import sign, square_root
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.substitution import scaled
from maxloss.symbolic.base.symbols import Phi, k, t, theta
from maxloss.symbolic.base.tidy import factored, is_longer, log_of_sum, multiplied_out

_MOST_NODES = 800


class ClosedForm(NamedTuple):
    """The root of the k-equation, and Λ′ there, for k below k_max."""

    shape: str
    statement: str
    theta_bar: sp.Expr
    max_loss: sp.Expr
    k_max: sp.Expr = sp.oo
    top: sp.Expr = sp.S.Zero


Terms = dict[sp.Expr, sp.Expr]


def _lambert(argument: sp.Expr, branch: int = 0) -> sp.Expr:
    """Of a formula in k, which SymPy would search at length for special values."""
    return sp.LambertW(argument, *([branch] if branch else []), evaluate=False)


def _coefficients(expr: sp.Expr, degree: int) -> list[sp.Expr] | None:
    """From the constant up, if the expression is a polynomial in θ of at most this degree."""
    terms = multiplied_out(expr, [theta])
    weights = [factored(terms.pop(theta**power, sp.S.Zero)) for power in range(degree + 1)]
    return None if terms else weights


def _only(terms: Terms) -> tuple[sp.Expr, sp.Expr] | tuple[None, None]:
    return next(iter(terms.items())) if len(terms) == 1 else (None, None)


def _branch(slope: sp.Expr) -> int:
    return -1 if sign(slope) > 0 else 0


def _quadratic(terms: Terms) -> ClosedForm | None:
    if set(terms) != {theta**2}:
        return None
    variance = factored(2 * terms[theta**2])
    std = sqrt(variance) if sign(variance, among=(0, 1)) else sp.S.Zero
    if std == 0:
        return _constant({})
    statement = "For $Λ(θ) = σ²θ²/2$ the k-equation is $σ²θ²/2 = k$."
    return ClosedForm("quadratic", statement, sqrt(2 * k) / std, sqrt(2 * k) * std)


def _constant(terms: Terms) -> ClosedForm | None:
    statement = "A constant loss is its own worst case."
    return None if terms else ClosedForm("constant", statement, sp.oo, sp.S.Zero, k_max=sp.S.Zero)


def _logarithmic(terms: Terms) -> ClosedForm | None:
    """−a log(1 − sθ) is of gamma type, and −a log(1 − s²θ²) of Laplace's."""
    weights = set(terms.values())
    if len(weights) != 1 or not all(isinstance(shape, sp.log) for shape in terms):
        return None
    a, product = -weights.pop(), _coefficients(sp.Mul(*(shape.args[0] for shape in terms)), 2)
    if product is None:
        return None
    s, square = (factored(-weight / product[0]) for weight in product[1:])
    if 0 in (square, s) and sign(s + square) == 0:
        return _constant({})
    if square == 0:
        w = _lambert(-exp(-1 - k / a, evaluate=False), _branch(s))
        statement = (
            "For $Λ(θ) = −a log(1 − sθ)$, put $u = 1/(1 − sθ)$: the k-equation is "
            "$u − 1 − log u = k/a$, which Lambert's $W$ solves."
        )
        root = 1 + sp.Pow(w, -1, evaluate=False)
        return ClosedForm("gamma", statement, root / s, scaled(-a * s, w))
    if s != 0:
        return None
    w, scale = _lambert(-2 * exp(-2 - k / a, evaluate=False), -1), sqrt(square)
    statement = (
        "For $Λ(θ) = −a log(1 − s²θ²)$, put $v = 1/(1 − s²θ²)$: the k-equation is "
        "$2v − 2 − log v = k/a$, which Lambert's $W$ solves."
    )
    squares = 1 + scaled(sp.S(2), sp.Pow(w, -1, evaluate=False)), scaled(w + 2, w)
    root, mean = (sqrt(square, evaluate=False) for square in squares)
    return ClosedForm("laplace", statement, scaled(1 / scale, root), scaled(a * scale, mean))


def _exponential(terms: Terms) -> ClosedForm | None:
    """m(exp(sθ) − 1) is of Poisson type; m(exp(sθ²) − 1) has centred normal jumps."""
    shape, m = _only(terms)
    if not isinstance(shape, exp) or (exponent := _coefficients(shape.exp, 2)) is None:
        return None
    m, (s, square) = m * exp(exponent[0]), exponent[1:]
    if s != 0 and square != 0:
        return None
    if sign(s + square) == 0:
        return _constant({})
    if square == 0:
        w = _lambert((k - m) / (m * sp.E), 0 if sign(s) > 0 else -1)
        statement = (
            "For $Λ(θ) = m(exp(sθ) − 1)$ the k-equation is $(sθ − 1) exp(sθ) = k/m − 1$, "
            "which Lambert's $W$ solves."
        )
        mean = scaled(m * s, exp(1 + w, evaluate=False))
        return ClosedForm("poisson", statement, (1 + w) / s, mean, m if sign(s) < 0 else sp.oo)
    z = _lambert((k - m) / (2 * m * sqrt(sp.E))) + sp.S.Half
    statement = (
        "For $Λ(θ) = m(exp(sθ²) − 1)$, put $z = sθ²$: the k-equation is "
        "$(2z − 1) exp(z) = k/m − 1$, which Lambert's $W$ solves."
    )
    return ClosedForm(
        "normal jumps", statement, sqrt(z) / sqrt(square), 2 * m * sqrt(square) * sqrt(z) * exp(z)
    )


def _reciprocal(terms: Terms) -> ClosedForm | None:
    """m/(1 − sθ) − m: a compound Poisson with exponential jumps."""
    shape, weight = _only(terms)
    if shape is None or not shape.is_Pow or shape.exp != -1:
        return None
    if (line := _coefficients(shape.base, 1)) is None:
        return None
    m, s = factored(weight / line[0]), factored(-line[1] / line[0])
    if (side := sign(s)) == 0:
        return _constant({})
    root = sqrt(m) + side * sqrt(k)
    statement = "For $Λ(θ) = m sθ/(1 − sθ)$ the k-equation is $m (sθ/(1 − sθ))² = k$."
    return ClosedForm(
        "exponential jumps",
        statement,
        side * sqrt(k) / (s * root),
        s * root**2,
        m if side < 0 else sp.oo,
    )


def _square_root(terms: Terms) -> ClosedForm | None:
    """−√(linear) is inverse Gaussian, and −√(quadratic) normal inverse Gaussian."""
    shape, weight = _only(terms)
    if shape is None or weight is None or not shape.is_Pow or shape.exp != sp.S.Half:
        return None
    if (inside := _coefficients(shape.base, 2)) is None:
        return None
    a = factored(-weight * sqrt(inside[0]))
    s, square = (factored(-coefficient / inside[0]) for coefficient in inside[1:])
    if sign(square, among=(0, 1)) == 0:
        if (side := sign(s)) == 0:
            return _constant({})
        u = a + k + side * sqrt(k) * sqrt(k + 2 * a)
        statement = (
            "For $Λ(θ) = a(1 − r)$ with $r² = 1 − sθ$, the k-equation is the quadratic "
            "$a(1 − r)² = 2kr$."
        )
        return ClosedForm("inverse gaussian", statement, (1 - a**2 / u**2) / s, s * u / 2)
    # With Λ = a(1 − r) and r² = 1 − sθ − qθ², the conjugate of Λ is a hyperbola in the mean.
    spread = square_root(s**2 / 4 + square)
    mean = s * (a + k) / 2 + spread * sqrt(k) * sqrt(k + 2 * a)
    theta_bar = (spread * mean / sqrt(mean**2 + a**2 * square) - s / 2) / square
    statement = (
        "For $Λ(θ) = a(1 − r)$ with $r² = 1 − sθ − qθ²$, the k-equation is a quadratic "
        "in the mean $Λ′(θ)$."
    )
    return ClosedForm("normal inverse gaussian", statement, theta_bar, mean)


def _power(terms: Terms) -> ClosedForm | None:
    """cθ^a and cθ log θ: the light side of a totally skewed stable law."""
    shape, c = _only(terms)
    if shape is None or c is None:
        return None
    if shape.is_Mul and shape == theta * sp.log(theta):
        statement = "For $Λ(θ) = cθ log θ$ the k-equation is $cθ = k$."
        form = ClosedForm("stable", statement, k / c, c * (1 + sp.log(k / c)))
    elif shape.is_Pow and shape.base == theta and not shape.exp.has(theta):
        a, root = shape.exp, (k / (c * (shape.exp - 1))) ** (1 / shape.exp)
        statement = "For $Λ(θ) = cθ^{a}$ the k-equation is $c(a − 1)θ^{a} = k$."
        form = ClosedForm("stable", statement, root, c * a * root ** (a - 1))
    else:
        return None
    return form


_SHAPES: list[Callable[[Terms], ClosedForm | None]] = [
    _constant,
    _quadratic,
    _logarithmic,
    _exponential,
    _reciprocal,
    _square_root,
    _power,
]


def _opened(expr: sp.Expr) -> sp.Expr:
    """Logarithms of products as sums, and a ratio of lines as a constant plus a reciprocal."""

    def spread(argument: sp.Expr) -> sp.Expr:
        parts = (factor.as_base_exp() for factor in sp.Mul.make_args(argument) if factor.has(theta))
        return sp.Add(
            *(power if base == sp.E else power * log_of_sum(base) for base, power in parts)
        )

    return expr.replace(
        lambda node: isinstance(node, sp.log) and node.has(theta), lambda node: spread(node.args[0])
    )


def _terms(cgf: sp.Expr) -> Terms:
    """Λ up to a constant, which Λ(0) = 0 determines."""
    terms: Terms = {}
    for shape, weight in multiplied_out(_opened(cgf), [theta]).items():
        rest = shape / theta if shape.is_Mul else sp.S.One
        if rest.is_Pow and rest.exp == -1 and (line := _coefficients(rest.base, 1)):
            shape, weight = rest, -weight * line[0] / line[1]
        terms[shape] = terms.get(shape, sp.S.Zero) + weight
    terms.pop(sp.S.One, None)
    return {shape: factored(weight) for shape, weight in terms.items() if factored(weight) != 0}


def may_have_shape(cgf: sp.Expr) -> bool:
    if is_longer(cgf, _MOST_NODES) or cgf.has(*UNEVALUATED, sp.Piecewise):
        return False
    return not any(node.has(t, theta) for node in cgf.atoms(Phi))


def closed_form(cgf: sp.Expr) -> ClosedForm | None:
    """None if Λ has none of the known shapes."""
    if not may_have_shape(cgf):
        return None
    terms = _terms(cgf)
    drift = terms.pop(theta, sp.S.Zero)
    for shape in _SHAPES:
        if (root := shape(terms)) is not None:
            return root._replace(max_loss=drift + root.max_loss, top=drift)
    return None
