"""Recognising a formula of degree two at most, with exact coefficients about a centre."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, SupportsFloat

import numpy as np
import sympy as sp

from maxloss.numeric.scenarios.inputs import Floats

Terms = dict[tuple[int, ...], Fraction]
"""Coefficients, keyed by the positions of the factors in each monomial."""


class _NotQuadratic(Exception):
    pass


def decimal(value: SupportsFloat) -> Fraction:
    """The decimal that a float prints as."""
    return Fraction(repr(float(value)))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """constant + gradient·u + uᵀ·hessian·u/2, where u is the move from the centre."""

    size: int
    terms: Terms

    @property
    def is_linear(self) -> bool:
        return all(len(monomial) < 2 for monomial in self.terms)

    def arrays(self, number: Any = float) -> tuple[Any, Any, Any]:
        """The constant, the gradient and the Hessian, with each entry converted by `number`."""
        zero = number(Fraction(0))
        constant, gradient = zero, np.full(self.size, zero)
        hessian = np.full((self.size, self.size), zero)
        for monomial, value in self.terms.items():
            if len(monomial) == 2:
                hessian[monomial] += number(value)
                hessian[monomial[::-1]] += number(value)
            elif monomial:
                gradient[monomial] = number(value)
            else:
                constant = number(value)
        return constant, gradient, hessian


def _product(left: Terms, right: Terms) -> Terms:
    if max(map(len, left), default=0) + max(map(len, right), default=0) > 2:
        raise _NotQuadratic
    terms: Terms = defaultdict(Fraction)
    for first, a in left.items():
        for second, b in right.items():
            terms[tuple(sorted(first + second))] += a * b
    return terms


def as_quadratic(expr: sp.Expr, symbols: Sequence[sp.Symbol], centre: Floats) -> Quadratic | None:
    """Unlike SymPy's expansion, this gives up at the first term of higher degree."""
    factors = {s: {(): decimal(centre[i]), (i,): Fraction(1)} for i, s in enumerate(symbols)}

    def walk(node: sp.Expr) -> Terms:
        if node in factors:
            return factors[node]
        if node.is_Add:
            total: Terms = defaultdict(Fraction)
            for part in node.args:
                for monomial, value in walk(part).items():
                    total[monomial] += value
            return {monomial: value for monomial, value in total.items() if value}
        if node.is_Mul:
            return reduce(_product, map(walk, node.args))
        if node.is_Pow and node.exp == 2:
            base = walk(node.base)
            return _product(base, base)
        number = node if node.is_Rational or not node.is_number else node.evalf(60)
        if not (number.is_Rational or number.is_Float):
            raise _NotQuadratic
        ratio = sp.Rational(number)
        return {(): Fraction(ratio.p, ratio.q)}

    try:
        terms = walk(expr)
    except _NotQuadratic:
        return None
    if any(abs(value) > 10**300 for value in terms.values()):
        return None
    return Quadratic(len(symbols), {monomial: value for monomial, value in terms.items() if value})
