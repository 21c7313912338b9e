"""The order of terms and factors, and the spelling of numbers. Values never change."""

from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from maxloss.symbolic.base.symbols import k, theta

_MOST_PLACES = 400
_LONGEST_DECIMAL = 40
_MOST_REORDERED = 4
_MOST_EXPANDED = 25
_IN_PAPER = "_paper"

theta_bar = sp.Symbol("theta_bar", positive=True)
_VARIABLES = {own.name + mark for own in (theta, k, theta_bar) for mark in ("", _IN_PAPER)}


_TILTS = {name for name in _VARIABLES if name.startswith(theta.name)}


def in_paper(own: sp.Symbol, letter: sp.Symbol) -> sp.Symbol:
    """A paper's letter for k, θ or θ̄, under a name by which it is arranged as they are."""
    return sp.Symbol(own.name + _IN_PAPER, **letter.assumptions0)


def size(expr: sp.Basic) -> int:
    return sum(1 for _ in sp.preorder_traversal(expr))


class phi(sp.Function):
    """The standard normal density."""

    @classmethod
    def eval(cls, x: sp.Expr) -> sp.Expr | None:
        return cls(-x) if x.is_Mul and x.could_extract_minus_sign() else None


class Cells(sp.Expr):
    """A sum whose terms keep their order, and their brackets."""

    is_commutative = True


class Name(sp.Symbol):
    """A short name for a longer formula. Any arguments are part of the name: Z(θ), g(θ,x)."""


class Constant(Name):
    """For a formula without θ and k."""


class MatrixName(sp.MatrixSymbol):
    """For a matrix."""


NAMES = (Name, MatrixName)


def decimal(number: sp.Expr) -> Decimal | None:
    """The number's exact decimal expansion, if it has a short one."""
    if not number.is_Rational or pow(10, _MOST_PLACES, number.q):
        return None
    places = next(n for n in range(_MOST_PLACES + 1) if pow(10, n, number.q) == 0)
    digits = number.p * 10**places // number.q
    return Decimal(f"{digits}e-{places}") if abs(digits) < 10**_LONGEST_DECIMAL else None


def suits_decimals(numbers: Iterable[sp.Expr]) -> bool:
    """Fifths and tenths come from typed decimals, and then halves join them; thirds forbid it."""
    fractions = [number for number in numbers if number.is_Rational and number.q != 1]
    return any(n.q % 5 == 0 for n in fractions) and all(map(decimal, fractions))


def _varies(expr: sp.Basic) -> bool:
    return any(type(s) is Name or str(s) in _VARIABLES for s in expr.free_symbols)


def _growth(term: sp.Expr) -> tuple[Any, ...]:
    """Constants, then powers of θ or k, then functions; exponentials go by their rates."""
    moving = [factor for factor in sp.Mul.make_args(term) if _varies(factor)]
    if not moving:
        return (0, 0)
    base, power = moving[0].as_base_exp()
    if len(moving) == 1 and base.is_Symbol and power.is_Rational:
        return (1, power) if power > 0 else (2, -power)
    if len(moving) == 1 and base == sp.E and (line := power.as_coeff_Mul())[1].is_Symbol:
        return (0, line[0])
    return (3, 0)


def _in_sympys_order(expr: sp.Expr) -> list[sp.Expr]:
    """To order them, SymPy would work out every integral in numbers among the terms."""
    slow = (node for node in expr.atoms(sp.Integral, sp.Sum) if not node.free_symbols)
    if not (masks := {node: sp.Symbol(f"~{i}") for i, node in enumerate(sp.ordered(slow))}):
        return list(expr.as_ordered_terms())
    return sorted(expr.args, key=lambda term: sp.default_sort_key(term.xreplace(masks)))


def ordered_terms(expr: sp.Expr) -> list[sp.Expr]:
    """1 − 2θ + θ², and x − 1: a sum starts with a plus if it can."""
    if not expr.is_Add:
        return [expr]
    terms = sorted(_in_sympys_order(expr), key=_growth)
    if any(_growth(term)[0] for term in terms):
        terms.sort(key=lambda term: _growth(term)[0] == 0 and _varies(term))
    positive = [i for i, term in enumerate(terms) if not product(term).negative]
    if not positive or positive[0] == 0:
        return terms
    if positive[-1] == len(terms) - 1 and _growth(terms[-1])[0] == 1:
        return terms[::-1]
    return terms if terms[_MOST_REORDERED:] else [terms.pop(positive[0]), *terms]


class Product(NamedTuple):
    """± coefficient · above / below."""

    negative: bool
    coefficient: sp.Expr
    above: tuple[sp.Expr, ...]
    below: tuple[sp.Expr, ...]


def is_indicator(expr: sp.Basic) -> bool:
    """Whether it is a number or a symbol times an indicator."""
    is_pair = isinstance(expr, sp.Piecewise) and len(expr.args) == 2
    if not (is_pair and expr.args[1] == (0, True)):
        return False
    return expr.args[0].expr.is_Atom and not expr.args[0].expr.is_infinite


def _factors(expr: sp.Expr) -> list[sp.Expr]:
    factors = []
    for factor in sp.Mul.make_args(expr):
        if is_indicator(factor) and factor.args[0].expr != 1:
            value, when = factor.args[0]
            factors += [value, sp.Piecewise((1, when), (0, True), evaluate=False)]
        elif isinstance(factor, sp.Integral | sp.Sum) and product(factor.function).negative:
            factors += [sp.S.NegativeOne, factor.func(-factor.function, *factor.limits)]
        elif isinstance(factor, sp.exp) and (power := as_power_of_log(factor.exp)) is not None:
            factors.append(power)
        elif _is_root_of_reciprocal(factor):
            factors.append(sp.Pow(1 / factor.base, sp.S.Half, evaluate=False))
        elif isinstance(factor, sp.log) and (power := _as_power(factor.args[0])):
            factors += [sp.Integer(power[1]), sp.log(power[0], evaluate=False)]
        else:
            factors.append(factor)
    factors = _merged_powers(factors)
    powers = [factor for factor in factors if isinstance(factor, sp.exp) or factor == sp.E]
    if len(powers) < 2:
        return factors
    exponent = sp.Add(*(power.as_base_exp()[1] for power in powers))
    if exponent.is_polynomial() and sp.count_ops(exponent) < _MOST_EXPANDED:
        exponent = min(exponent, sp.expand(exponent), key=sp.count_ops)
    merged = sp.exp(exponent, evaluate=exponent.is_number)
    return [factor for factor in factors if factor not in powers] + [merged]


def _merged_powers(factors: list[sp.Expr]) -> list[sp.Expr]:
    """x·x^a is x^(a + 1)."""
    for base in [f.base for f in factors if f.is_Pow and not (f.exp.is_number or f.base.is_number)]:
        alike = [factor for factor in factors if factor.as_base_exp()[0] == base]
        if alike[1:]:
            whole = base ** sp.Add(*(factor.as_base_exp()[1] for factor in alike))
            factors = [factor for factor in factors if factor not in alike] + [whole]
    return factors


def as_power_of_log(exponent: sp.Expr) -> sp.Expr | None:
    """exp(a log x) is x to the a."""
    logs = [factor for factor in sp.Mul.make_args(exponent) if isinstance(factor, sp.log)]
    is_power = len(logs) == 1 and not (exponent / logs[0]).is_number
    return sp.Pow(logs[0].args[0], exponent / logs[0], evaluate=False) if is_power else None


def _is_root_of_reciprocal(factor: sp.Expr) -> bool:
    """1/√(−1/w) is √(−w), wherever it is real."""
    if not (factor.is_Pow and factor.exp == -sp.S.Half):
        return False
    _, _, above, below = product(factor.base)
    return bool(below) and not above


def _as_power(number: sp.Expr) -> Any:
    """log(50¹⁰⁰) is 100 log 50."""
    return number.is_Rational and max(number.p, number.q) > 10**6 and sp.perfect_power(number)


def _is_root(expr: sp.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp == sp.S.Half)


def _merged_roots(factors: list[sp.Expr]) -> list[sp.Expr]:
    """√2·√k is √(2k)."""
    roots = [f for f in factors if _is_root(f) and f.base.is_nonnegative]
    roots += [f for f in factors if _is_root(f) and f not in roots][:1]  # One may be of any sign.
    if len(roots) < 2 or any(root.base.is_Add and root.base.is_number for root in roots):
        return factors
    bases = [root.base for root in roots]
    inside = sp.Mul(*bases, evaluate=not any(base.is_Add or base.is_Pow for base in bases))
    return [f for f in factors if f not in roots] + [sp.Pow(inside, sp.S.Half, evaluate=False)]


def is_backwards(factor: sp.Expr) -> bool:
    """Such as 4θ − 1, or exp(−θ) − 1."""
    tilts = [s for s in factor.free_symbols if str(s) in _TILTS] * (type(factor) is sp.Add)
    if not tilts:
        return False
    constant, rest = factor.as_independent(*tilts)
    decays = all(_growth(term) < (0, 0) for term in sp.Add.make_args(rest))
    return bool(constant.is_negative and (decays or factor.is_polynomial(*tilts)))


def _forwards(factor: sp.Expr) -> sp.Expr:
    is_even = factor.is_Pow and factor.exp.is_even and is_backwards(factor.base)
    return sp.Pow(-factor.base, factor.exp, evaluate=False) if is_even else factor


def _absorbs_minus(factor: sp.Expr) -> bool:
    """−(ρ − 1) is 1 − ρ, and −(−a − b) is a + b."""
    if type(factor) is not sp.Add:
        return False
    all_negative = all(term.as_coeff_Mul()[0] < 0 for term in factor.args)
    return all_negative or bool(factor.as_coeff_Add()[0] < 0 and not _varies(factor))


def _is_divisor(power: sp.Pow) -> bool:
    """Such as 1/x², or 1/(1 − θ)^a; but x^(−a) is shorter as it is."""
    number, rest = power.exp.as_coeff_Mul()
    return bool(
        number.is_Rational and number < 0 and (rest == 1 or (rest.is_Symbol and power.base.is_Add))
    )


@lru_cache(maxsize=4096)
def product(expr: sp.Expr) -> Product:
    coefficient, above, below = sp.S.One, [], []
    for factor in map(_forwards, _factors(expr)):
        if factor.is_Rational or factor.is_Float:
            coefficient *= factor
        elif factor == sp.exp(-1):
            below.append(sp.E)
        elif factor.is_Pow and _is_divisor(factor):
            inverse = sp.Pow(factor.base, -factor.exp, evaluate=False)
            below.append(factor.base if factor.exp == -1 else inverse)
        else:
            above.append(factor)
    roots = [factor for factor in above if _is_root(factor)]
    surd = roots[0].base if len(roots) == 1 and coefficient.is_Rational else sp.S.Half
    if surd.is_Integer and coefficient.q % surd == 0 and not suits_decimals([coefficient]):
        above.remove(roots[0])  # √2/2 is 1/√2.
        below.append(roots[0])
        coefficient *= surd
    backwards = [(row, f) for row in (below, above) for f in row if is_backwards(f)]
    spare = (len(backwards) + bool(coefficient < 0)) % 2
    for row, factor in backwards[: len(backwards) - spare] if backwards else ():
        row[row.index(factor)], coefficient = -factor, -coefficient
    for position, factor in enumerate(above):
        if coefficient < 0 and _absorbs_minus(factor):
            above[position], coefficient = -factor, -coefficient
    rows = (tuple(_merged_roots(row)) for row in (above, below))
    return Product(bool(coefficient < 0), abs(coefficient), *rows)


def ordered_factors(factors: Iterable[sp.Expr], random: Collection[sp.Basic]) -> list[sp.Expr]:
    """Parameters, θ, risk factors, roots, brackets, functions, their brackets, what runs on."""

    def place(factor: sp.Expr) -> int:
        base, power = factor.as_base_exp()
        if not factor.is_commutative or factor.has(sp.Integral, sp.Sum, sp.Product):
            return 10
        if isinstance(base, MatrixElement):
            return 6
        if _is_root(factor):
            return 0 if factor.is_number else 5
        if isinstance(base, Name) and "(" in base.name and not base.name.endswith("θ)"):
            return 8
        if (base.is_Atom and power.is_number) or isinstance(base, sp.Indexed):
            return 0 if base.is_number else 3 if base in random else 2 if _varies(base) else 1
        if base.is_Add and base.has(sp.Function) and power == 1:
            return 9
        if base.is_Add or base.is_Atom:
            return 6 if base.is_Add else 7
        return 4 if isinstance(base, sp.Abs) else 8

    return sorted(factors, key=place)
