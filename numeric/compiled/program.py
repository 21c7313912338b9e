"""Turning SymPy expressions into a list of ball operations."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import mask
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.logsum import Total
from maxloss.numeric.compiled.normal_gaps import PhiGap, with_gaps
from maxloss.numeric.compiled.shifting import InertExp, expm1
from maxloss.numeric.compiled.special import special_function
from maxloss.symbolic.analysis.branches import SIGNS_MEETING
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.symbols import Phi

Operation = Callable[..., Any]

# A condition is 1 if true, 0 if false, and this if one of its sides is undefined.
_UNKNOWN = 0.5
# In the logarithm.
_FAR_OUT = 500


class Summation(Protocol):
    """An integral, a sum or an expectation as one operation."""

    inputs: list[sp.Symbol]

    def __call__(self, balls: Balls, *inputs: Ball) -> Total: ...


Quadrature = Callable[[sp.Expr, sp.Symbol | None], Summation]
"""Compiles one, with the derivatives in the given symbol. Its integrand is a program in turn."""


class Computed(sp.Function):
    """A function with no formula. A subclass gives `operation(balls, *arguments) -> Ball`."""

    is_real = True


class Side(sp.Function):
    """−1 below zero, else 1. Unlike the sign, it never makes a term of uncertain sign vanish."""

    is_real = True


IN_OTHER_TERMS: dict[type, Callable[..., sp.Expr]] = {
    sp.erfc: lambda u: 2 * Phi(-sp.sqrt(2) * u),
    sp.factorial: lambda u: sp.gamma(u + 1),
    sp.binomial: lambda n, j: sp.gamma(n + 1) / (sp.gamma(j + 1) * sp.gamma(n - j + 1)),
    sp.beta: lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b),
    sp.loggamma: lambda u: sp.log(sp.gamma(u), evaluate=False),
    sp.cot: lambda u: sp.cos(u) / sp.sin(u),
    sp.sec: lambda u: 1 / sp.cos(u),
    sp.csc: lambda u: 1 / sp.sin(u),
    sp.Heaviside: lambda u, at_zero: sp.Piecewise((1, u > 0), (0, u < 0), (at_zero, True)),
    sp.DiracDelta: lambda *_: sp.S.Zero,
}
_DIRECT: dict[type, Operation] = {
    sp.Add: Balls.add,
    sp.Mul: Balls.multiply,
    sp.exp: Balls.exp,
    InertExp: Balls.exp,
    sp.log: Balls.log,
    expm1: lambda balls, x: _exp_less_one(balls, x),
    sp.tanh: lambda balls, x: _tanh(balls, x),
    sp.Abs: Balls.absolute,
    sp.sign: Balls.sign,
    Side: lambda balls, x: balls.exact(balls.where(x.mid < 0, -1.0, 1.0)),
    sp.Max: Balls.greatest,
    sp.Min: Balls.least,
    sp.And: lambda _, *parts: reduce(np.minimum, parts),
    sp.Or: lambda _, *parts: reduce(np.maximum, parts),
    sp.Not: lambda _, part: 1 - part,
    sp.floor: lambda balls, x: _floor(balls, x),
    sp.ceiling: lambda balls, x: balls.negative(_floor(balls, balls.negative(x))),
}


def _floor(balls: Balls, x: Ball) -> Ball:
    x = balls.plain(x)
    floor = (
        np.floor
        if balls.in_floats
        else partial(balls.arithmetic.each, balls.arithmetic.context.floor)
    )
    return Ball(floor(x.mid + x.rad), balls.where(x.rad < 0.25, 0.0, x.rad))


def _exp_less_one(balls: Balls, x: Ball) -> Ball:
    """An argument below the range of floats keeps its scale."""
    value = special_function(balls, "expm1", x)
    return value if x.scale is None else balls.choose(balls.log_size(x) < -_FAR_OUT, x, value)


def _tanh(balls: Balls, x: Ball) -> Ball:
    """An argument above the range of floats gives the limit."""
    value = special_function(balls, "tanh", x)
    if x.scale is None:
        return value
    is_far = (np.log(abs(x.mid) - x.rad) + x.scale) > _FAR_OUT
    return balls.choose(is_far, balls.given(np.sign(x.mid)), value)


def _constant(value: sp.Expr, balls: Balls) -> Ball:
    if value.is_Rational and value.q & (value.q - 1) == 0 and max(abs(value.p), value.q) < 2**53:
        return balls.exact(value)
    if value in (sp.oo, -sp.oo, sp.nan, sp.zoo, sp.I):
        return balls.exact(float(value) if value.is_extended_real else np.nan)
    number = value.evalf((balls.arithmetic.digits or 17) + 5)
    if not number.is_Float:
        return balls.exact(0 if number == 0 else np.nan)
    if balls.in_floats and not 1e-290 < abs(number) < 1e290:
        scale = float(sp.log(abs(number)).round())
        return balls.given(number / sp.exp(sp.Float(scale, 30)))._replace(scale=scale)
    return balls.given(number)


def _compare(signs: set[int], balls: Balls, left: Ball, right: Ball) -> Any:
    gap = balls.sign(balls.subtract(left, right)).mid
    gap = balls.where(np.asarray(abs(left.mid) == np.inf) & (left.mid == right.mid), 0, gap)
    holds = reduce(np.logical_or, (np.asarray(gap == sign, dtype=bool) for sign in signs))
    return np.where(np.asarray(gap == gap, dtype=bool), holds, _UNKNOWN)


def _piecewise(balls: Balls, *parts: Any) -> Ball:
    result = balls.exact(np.nan)
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=True))):
        result = balls.choose(condition == 1, value, result)
        if np.any(condition == _UNKNOWN):
            result = balls.choose(condition == _UNKNOWN, balls.exact(np.nan), result)
    return result


def _normal_gap(balls: Balls, is_upper: Any, *masses: Ball) -> Ball:
    return balls.choose(is_upper == 1, balls.subtract(*masses[:2]), balls.subtract(*masses[2:]))


def _as_expm1(difference: sp.Add) -> tuple[sp.Expr, sp.Expr] | None:
    """The factors of c·exp(u) − c, which cancels for small u."""
    constant, rest = difference.as_coeff_Add()
    weight, power = rest.as_coeff_Mul()
    is_such = weight == -constant and isinstance(power, sp.exp)
    return (weight, expm1(power.exp)) if is_such else None


def _log_of_one_plus(balls: Balls, x: Ball) -> Ball:
    whole = balls.log(balls.add(balls.exact(1), x))
    is_small = mask(balls.log_size(x) < -1)
    if not is_small.any():
        return whole
    return balls.choose(is_small, special_function(balls, "log1p", x), whole)


def _special(name: str) -> Operation:
    return lambda balls, *arguments: special_function(balls, name, *arguments)


class Program:
    """Expressions in some inputs. Each distinct subexpression is computed once."""

    def __init__(self, inputs: Sequence[sp.Symbol], quadrature: Quadrature) -> None:
        self.inputs, self.quadrature = tuple(inputs), quadrature
        self._slots: dict[Any, int] = {symbol: slot for slot, symbol in enumerate(inputs)}
        self._steps: list[tuple[Operation, tuple[int, ...]]] = []
        self._varying = set(self._slots.values())
        self._outputs: list[int] = []
        self._constants: dict[Balls, dict[int, Any]] = {}

    def returning(self, *outputs: Any) -> "Program":
        self._outputs = [self._slot(sp.S(output)) for output in outputs]
        return self

    def define(
        self, operation: Operation, arguments: Sequence[Any], outputs: int
    ) -> list[sp.Dummy]:
        """Add an operation with several results, and return a symbol for each."""
        whole = self._step(operation, [self._slot(sp.S(argument)) for argument in arguments])
        symbols = [sp.Dummy(real=True) for _ in range(outputs)]
        for position, symbol in enumerate(symbols):
            self._slots[symbol] = self._step(lambda _, parts, i=position: parts[i], [whole])
        return symbols

    def _step(self, operation: Operation, arguments: Sequence[int]) -> int:
        slot = len(self.inputs) + len(self._steps)
        self._steps.append((operation, tuple(arguments)))
        if not self._varying.isdisjoint(arguments):
            self._varying.add(slot)
        return slot

    def _slot(self, expr: Any) -> int:
        if expr not in self._slots:
            if type(expr) in IN_OTHER_TERMS:
                self._slots[expr] = self._slot(IN_OTHER_TERMS[type(expr)](*expr.args))
            else:
                operation, arguments = self._operation(expr)
                self._slots[expr] = self._step(operation, [self._slot(a) for a in arguments])
        return self._slots[expr]

    def _operation(self, expr: Any) -> tuple[Operation, Sequence[Any]]:
        if isinstance(expr, Computed):
            return expr.operation, expr.args
        if isinstance(expr, sp.Add) and expr.has(Phi):
            return Balls.add, with_gaps(expr)
        if expr.is_Add and len(expr.args) == 2 and (less_one := _as_expm1(expr)):
            return Balls.multiply, less_one
        if isinstance(expr, sp.log) and expr.args[0].has(sp.exp):
            constant, rest = expr.args[0].as_coeff_Add()
            if constant == 1:
                return _log_of_one_plus, [rest]
        if isinstance(expr, PhiGap):
            a, b = expr.args
            return _normal_gap, [a + b > 0, Phi(-b), Phi(-a), Phi(a), Phi(b)]
        if (
            isinstance(expr, sp.Abs)
            and isinstance(inner := expr.args[0], sp.gamma)
            and inner.has(sp.I)
        ):
            real, imaginary = sp.expand(inner.args[0]).as_independent(sp.I, as_Add=True)
            return _special("gamma_modulus"), [real, sp.expand(imaginary / sp.I)]
        if type(expr) in _DIRECT:
            return _DIRECT[type(expr)], expr.args
        if expr in (sp.true, sp.false) and not isinstance(expr, sp.Expr):
            return lambda _: float(bool(expr)), ()
        if isinstance(expr, sp.Rel):
            return partial(_compare, SIGNS_MEETING[expr.rel_op]), expr.args
        if isinstance(expr, sp.ITE | sp.Xor | sp.Implies):
            return _DIRECT[sp.And], [expr.to_nnf(simplify=False)]
        if isinstance(expr, sp.Piecewise):
            return _piecewise, [part for pair in expr.args for part in pair.args]
        if expr.is_Pow:
            return self._power(expr)
        if isinstance(expr, UNEVALUATED):
            integral = self.quadrature(expr, None)
            return lambda *arguments: integral(*arguments).sum, integral.inputs
        if isinstance(expr, sp.hyper):
            name = f"hyp{len(expr.ap)}f{len(expr.bq)}"
            return _special(name), (*expr.ap, *expr.bq, expr.argument)
        if isinstance(expr, sp.Function):
            return _special(type(expr).__name__), expr.args
        if not expr.free_symbols:
            return partial(_constant, expr), ()
        if expr.is_Symbol:
            raise UndecidedError(f"{expr} has no value")
        symbols = sorted(expr.free_symbols, key=str)
        return partial(_by_sympy, expr, symbols), symbols

    def _power(self, expr: sp.Pow) -> tuple[Operation, Sequence[Any]]:
        base, exponent = expr.args
        if exponent.is_Integer and abs(exponent) <= 16:
            return partial(Balls.whole_power, power=int(exponent)), [base]
        if exponent == sp.S.Half:
            return Balls.square_root, [base]
        if exponent.is_Rational and exponent.q == 2 and abs(exponent) < 8:
            root = sp.Pow(base, sp.S.Half, evaluate=False)
            return partial(Balls.whole_power, power=exponent.p), [root]
        return Balls.power, expr.args

    def __call__(self, balls: Balls, *inputs: Ball) -> list[Any]:
        values: list[Any] = list(inputs)
        known = self._constants.setdefault(balls, {})
        with np.errstate(all="ignore"):
            for slot, (operation, arguments) in enumerate(self._steps, len(values)):
                value = (
                    known[slot]
                    if slot in known
                    else operation(balls, *[values[a] for a in arguments])
                )
                if slot not in self._varying:
                    known[slot] = value
                values.append(value)
        return [values[slot] for slot in self._outputs]


def _by_sympy(expr: sp.Expr, symbols: list[sp.Symbol], balls: Balls, *arguments: Ball) -> Ball:
    """For implicit roots, which evaluate themselves."""
    digits = (balls.arithmetic.digits or 17) + 5

    def one(*values: Any) -> Any:
        number = expr.xreplace(
            {s: sp.Float(v, digits) for s, v in zip(symbols, values, strict=True)}
        )
        number = number.evalf(digits)
        return number if number.is_Number else sp.nan

    mids = np.broadcast_arrays(*(balls.plain(argument).mid for argument in arguments))
    distinct = {values: one(*values) for values in set(zip(*(m.flat for m in mids), strict=True))}
    result = balls.given(balls.arithmetic.each(lambda *values: distinct[values], *mids))
    return result._replace(rad=result.rad * 100)
