"""Rewriting f(θ) as (f, θf′ − f, θ²f″), with every logarithm of a sum in its stable form."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.ceilings import below_ceiling
from maxloss.numeric.compiled.logsum import Terms, Total, joined, log_sum, spread_to
from maxloss.numeric.compiled.normal_gaps import with_gaps
from maxloss.numeric.compiled.program import Program, Side
from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.tidy import is_polynomial, linear_terms


class Jet(NamedTuple):
    value: sp.Expr
    entropy: sp.Expr
    slope: sp.Expr

    def times(self, weight: sp.Expr) -> "Jet":
        return Jet(*(weight * part for part in self))


def _total(jets: list[Jet]) -> Jet:
    return Jet(*(sp.Add(*(jet[part] for jet in jets)) for part in range(3)))


def _add_terms(balls: Balls, *parts: Ball) -> Total:
    """The parts are weight, value, entropy and slope for each term in turn."""
    shape = np.broadcast_shapes(*(np.shape(array) for part in parts for array in part))
    parts = tuple(part if i % 4 == 0 else balls.plain(part) for i, part in enumerate(parts))
    columns = [spread_to(balls, part, shape or (1,)).select(np.s_[:, None]) for part in parts]
    fields = (joined(columns[field::4], axis=1) for field in range(4))
    terms = Terms(*(Ball(*(None if a is None else a.ravel() for a in f)) for f in fields))
    group = np.repeat(np.arange(shape[0] if shape else 1), len(parts) // 4)
    total = log_sum(balls, terms, group)
    return total if shape else Total(*(part.select(0) for part in total))


class Jets:
    """Builds jets in `variable`, adding to the program whatever sums and integrals they need."""

    def __init__(self, program: Program, variable: sp.Symbol | None) -> None:
        self._program, self._theta = program, variable
        self._logs: dict[sp.Expr, tuple[sp.Expr, Jet]] = {}

    def _varies(self, expr: sp.Expr) -> bool:
        # θ is never a variable of integration.
        return self._theta is not None and bool(expr.has(self._theta))

    def of(self, expr: sp.Expr) -> Jet:
        if not self._varies(expr):
            return Jet(expr, -expr, sp.S.Zero)
        terms = linear_terms(expr, [self._theta])
        if list(terms.items()) != [(expr, 1)]:
            return _total([self.of(shape).times(weight) for shape, weight in terms.items()])
        if isinstance(expr, sp.Piecewise):
            return self._by_branch(expr, [self.of(value) for value, _ in expr.args])
        if isinstance(expr, sp.log):
            return self.of_log(expr.args[0])[1]
        value, first, second = self._derivatives(expr)
        return Jet(value, first - value, second)

    def _by_branch(self, expr: sp.Piecewise, jets: list[Jet]) -> Jet:
        return Jet(*(self._pieces(expr, [jet[part] for jet in jets]) for part in range(3)))

    def _pieces(self, expr: sp.Piecewise, values: list[sp.Expr]) -> sp.Expr:
        return sp.Piecewise(
            *((v, when) for v, (_, when) in zip(values, expr.args, strict=True)), evaluate=False
        )

    def _derivatives(self, expr: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """f, θf′ and θ²f″."""
        theta: sp.Symbol = self._theta
        stand_ins = {}
        rates: dict[sp.Symbol, sp.Expr] = {}
        for integral in _outermost_integrals(expr):
            if self._varies(integral):
                sign, jet = self.of_log(integral)
                stand_ins[integral] = sign * sp.exp(jet.value)
                value = jet.value.xreplace({theta: sp.S.Zero})  # Without its ceiling.
                rates |= {
                    value: (jet.entropy + value) / theta,
                    jet.entropy: jet.slope / theta,
                }

        def total_derivative(f: sp.Expr) -> sp.Expr:
            return derivative(f, theta) + sum(derivative(f, s) * rate for s, rate in rates.items())

        expr = expr.xreplace(stand_ins)
        first = total_derivative(expr)
        return expr, theta * first, theta**2 * total_derivative(first)

    def term(self, expr: sp.Expr) -> tuple[sp.Expr, Jet]:
        """(weight, f) with expr = weight · exp(f), and a weight that only changes sign with θ."""
        factors = sp.Mul.make_args(expr)
        parts = [self.of_log(factor) for factor in factors if self._varies(factor)]
        weight = sp.Mul(*(f for f in factors if not self._varies(f)), *(sign for sign, _ in parts))
        return weight, _total([jet for _, jet in parts])

    def of_log(self, expr: sp.Expr) -> tuple[sp.Expr, Jet]:
        """The sign of the expression, and the jet of log |expr|."""
        if expr not in self._logs:
            self._logs[expr] = self._of_log(expr)
        return self._logs[expr]

    def _of_log(self, expr: sp.Expr) -> tuple[sp.Expr, Jet]:
        if not self._varies(expr):
            size = sp.log(sp.Abs(expr, evaluate=False), evaluate=False) if expr != 1 else sp.S.Zero
            return Side(expr), self.of(size)
        if expr.is_Mul:
            weight, moving = (
                sp.Mul(*(f for f in expr.args if self._varies(f) == v)) for v in (False, True)
            )
            sign, jet = self.term(moving)
            return sign * self.of_log(weight)[0], _total([jet, self.of_log(weight)[1]])
        if isinstance(expr, sp.exp):
            return sp.S.One, self.of(expr.exp)
        if expr.is_Pow and self._varies(expr.exp):
            return sp.S.One, self.of(expr.exp * sp.log(expr.base))
        if expr.is_Pow:
            sign, jet = self.of_log(expr.base)
            return sign if expr.exp.is_odd else sp.S.One, jet.times(expr.exp)
        if isinstance(expr, sp.Piecewise):
            signs, jets = zip(*(self.of_log(value) for value, _ in expr.args), strict=True)
            return self._pieces(expr, list(signs)), self._by_branch(expr, list(jets))
        if isinstance(expr, UNEVALUATED):
            level, expr = below_ceiling(expr, self._theta)
            integral = self._program.quadrature(expr, self._theta)
            sign, jet = _as_log(self._program.define(integral, integral.inputs, 4))
            return sign, jet._replace(value=jet.value + level * self._theta)
        if expr.is_Add and not is_polynomial(expr, [self._theta]):
            return self._of_log_sum(with_gaps(expr))
        value, first, second = self._derivatives(expr)
        size, rate = sp.log(sp.Abs(value, evaluate=False), evaluate=False), first / value
        return Side(value), Jet(size, rate - size, second / value - rate**2)

    def _of_log_sum(self, parts: list[sp.Expr]) -> tuple[sp.Expr, Jet]:
        terms = [self.term(part) for part in parts]
        # An offset common to all exponents would swamp their differences.
        drifts = [
            linear_terms(jet.value, [self._theta]).get(self._theta, sp.S.Zero) for _, jet in terms
        ]
        one_sided = all(d.is_Rational for d in drifts) and min(drifts) * max(drifts) > 0
        offset = min(drifts, key=abs) * self._theta if one_sided else sp.S.Zero
        arguments = [x for w, jet in terms for x in (w, jet.value - offset, jet.entropy, jet.slope)]
        sign, jet = _as_log(self._program.define(_add_terms, arguments, 4))
        return sign, jet._replace(value=jet.value + offset)


def _as_log(total: list[sp.Dummy]) -> tuple[sp.Expr, Jet]:
    return Side(total[0]), Jet(*total[1:])


def _outermost_integrals(expr: sp.Basic) -> list[sp.Expr]:
    if isinstance(expr, UNEVALUATED):
        return [expr]
    return [found for argument in expr.args for found in _outermost_integrals(argument)]
