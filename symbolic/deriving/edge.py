"""Λ and the relative entropy at a finite θ_max, where the unattained regime begins."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import sympy as sp

from maxloss.symbolic.analysis.growth import limit_at
from maxloss.symbolic.analysis.signs import compare, known_sign, resolve
from maxloss.symbolic.base.differentiation import derivative
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED, Expectation
from maxloss.symbolic.base.substitution import substituted
from maxloss.symbolic.base.symbols import is_defined, t, theta
from maxloss.symbolic.base.tidy import compact, linear_terms
from maxloss.symbolic.expectations.boundary import Boundary
from maxloss.symbolic.expectations.expectation import expectation
from maxloss.symbolic.model import symbols_of
from maxloss.symbolic.model.structure import has_density
from maxloss.symbolic.rules.problem import Cumulant


class End(NamedTuple):
    """Where the generic regime ends."""

    k_max: sp.Expr
    cgf: sp.Expr = sp.nan


def _left_limit(expr: sp.Expr, point: sp.Expr) -> sp.Expr:
    """Integrals converge at the end by monotone convergence; closed parts may need a limit."""
    integrals = dict.fromkeys(
        n for n in sp.preorder_traversal(expr) if isinstance(n, sp.Integral | sp.Sum)
    )
    masks = {integral: sp.Dummy(positive=True) for integral in integrals}
    terms = sp.Add.make_args(expr.xreplace(masks))
    limits = [limit_at(term, theta, point, 1) for term in terms]
    if sum(limit.is_infinite is True for limit in limits) > 1:
        limits = [limit_at(sp.Add(*terms), theta, point, 1)]
    return sp.Add(*limits).xreplace({m: _at(i, point) for i, m in masks.items()})


def _is_geometric(variables: list[sp.Symbol], node: sp.Basic) -> bool:
    is_power = node.is_Pow and node.exp.has(*variables)
    return bool(is_power and node.base.is_Rational and node.base > 0)


def _as_exponential(power: sp.Pow) -> sp.Expr:
    return sp.exp(power.exp * sp.log(power.base))


def _at(integral: sp.Expr, point: sp.Expr) -> sp.Expr:
    """At θ_max the exponents cancel far out, and must do so exactly, before any rounding."""
    function = integral.function.xreplace({theta: point})
    if not function.has(sp.Integral, sp.Sum, sp.Piecewise):
        function = function.replace(partial(_is_geometric, integral.variables), _as_exponential)
        terms = sp.Add.make_args(sp.expand_mul(function, deep=False))
        function = sp.Add(*(sp.powsimp(term, combine="exp") for term in terms))
        function = function.replace(sp.exp, lambda exponent: sp.exp(sp.expand(exponent)))
    return integral.func(function, *sp.Tuple(*integral.limits).xreplace({theta: point}))


def _by_definition(cumulant: Cumulant, end: Boundary) -> End:
    """For an end at which the tails show both expectations to be finite."""
    step, reach = cumulant.step, resolve(end.reach)
    if step is None or any(len(factor.symbols) > 1 for factor in step.factors):
        raise UndecidedError("Λ(θ_max) could not be found")
    loss, is_closed = resolve(step.loss, symbols_of(step.factors)), cumulant.is_closed()
    tilt = sp.exp(reach * loss, evaluate=False)
    mass, moment = (expectation(f, step.factors, closed=is_closed) for f in (tilt, loss * tilt))
    mass, moment = (
        part.xreplace({i: _at(i, reach) for i in part.atoms(sp.Integral, sp.Sum)})
        for part in (mass, moment)
    )
    return End(reach * moment / mass - sp.log(mass), sp.log(mass))


def _of_term(cumulant: Cumulant, end: Boundary) -> End:
    """For a Λ with integrals or cells, the expectations are found sooner than its limit."""
    if end.steep is not False:
        return _by_limit(cumulant, end)
    is_plain = cumulant.step and all(has_density(f.law) for f in cumulant.step.factors)
    if is_plain and (len(cumulant.cells) > 1 or not cumulant.is_closed()):
        with suppress(UndecidedError):
            found = _by_definition(cumulant, end)
            if not (cumulant.is_closed() and found.k_max.has(*UNEVALUATED)):
                return found
    if not cumulant.cgf.has(Expectation):
        with suppress(UndecidedError):
            return _by_limit(cumulant, end)
    return _by_definition(cumulant, end)


def _independent_terms(cumulant: Cumulant) -> Iterator[Cumulant]:
    """Their Λ add up to this one, but for a shift."""
    rule, parts = cumulant.step and cumulant.step.rule, cumulant.parts
    is_shifted = rule == "shift_and_scale" and _is_line(cumulant.cgf - parts[0].cgf)
    if rule == "independent_sum" or is_shifted:
        for part in parts:
            yield from _independent_terms(part)
    else:
        yield cumulant


def _is_line(cgf: sp.Expr) -> bool:
    return set(linear_terms(cgf, [t])) <= {t}


def at_finite_end(cumulant: Cumulant, end: Boundary) -> End:
    """Both add up over independent terms."""
    if end.steep:
        return End(sp.oo)
    terms = list(_independent_terms(cumulant))
    shift = sp.expand_mul(cumulant.cgf - sp.Add(*(term.cgf for term in terms)), deep=False)
    if (cumulant.is_closed() and not any(term.cells for term in terms)) or not _is_line(shift):
        return _of_term(cumulant, end)
    reach, ends = resolve(end.reach), []
    for term in terms:
        own = term.boundary(1)
        if compare(own.reach, reach) > 0:
            ends.append(_within_domain(term, reach))
        else:
            ends.append(End(sp.oo) if own.steep else _of_term(term, own))
    if any(part.k_max == sp.oo for part in ends):
        return End(sp.oo)
    k_max, cgf = (sp.Add(*parts) for parts in zip(*ends, strict=True))
    return End(k_max, cgf + shift.xreplace({t: reach}))


def _within_domain(cumulant: Cumulant, point: sp.Expr) -> End:
    """A closed part of the formula may be 0/0 there, and need a limit."""
    cgf = resolve(cumulant.at(theta))
    bases = {power.base for power in cgf.atoms(sp.Pow) if power.exp.is_negative}
    divisors = (base for base in bases if base.has(theta) and not base.has(*UNEVALUATED))
    if not all(known_sign(base.xreplace({theta: point})) for base in divisors):
        return _of_term(cumulant, Boundary(point, False))
    value, slope = (substituted(f, theta, point) for f in (cgf, derivative(cgf, theta)))
    if not is_defined(value + slope):
        return _of_term(cumulant, Boundary(point, False))
    return End(point * slope - value, value)


def _by_limit(cumulant: Cumulant, end: Boundary) -> End:
    cgf, reach = resolve(cumulant.cgf).xreplace({t: theta}), resolve(end.reach)
    if end.steep is None and not cumulant.is_closed():
        raise UndecidedError("it is unknown whether Λ′ stays finite at θ_max")
    slope = _left_limit(derivative(cgf, theta), reach)
    if slope == sp.oo:
        return End(sp.oo)
    value = _left_limit(_merged_logs(cgf), reach)
    if not is_defined(value + slope):
        raise UndecidedError("Λ(θ_max) could not be found")
    # SymPy leaves E_n(0) = 1/(n − 1) unevaluated.
    at_zero = {f: 1 / (f.args[0] - 1) for f in (slope + value).atoms(sp.expint) if f.args[1] == 0}
    slope, value = slope.xreplace(at_zero), value.xreplace(at_zero)
    if slope.has(sp.gamma):
        slope = sp.powsimp(sp.expand_func(slope))
    return End(compact(reach * slope) - value, value)


def _merged_logs(cgf: sp.Expr) -> sp.Expr:
    """One logarithm, so that singular factors cancel before the limit is taken."""
    logs = [
        term
        for term in sp.Add.make_args(cgf)
        if term.has(theta) and term.as_independent(theta)[1].func == sp.log
    ]
    parts = (term.as_independent(theta) for term in logs)
    return cgf - sp.Add(*logs) + sp.log(sp.Mul(*(shape.args[0] ** w for w, shape in parts)))
