"""Replacing factors by simpler ones that give the loss the same law."""

from collections import defaultdict
from collections.abc import Callable, Collection
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from maxloss.symbolic.analysis.kinks import is_piecewise_linear
from maxloss.symbolic.analysis.signs import sign
from maxloss.symbolic.base.symbols import t
from maxloss.symbolic.base.tidy import compact, complement, factored, linear_terms
from maxloss.symbolic.laws import (
    CompoundPoisson,
    Density,
    Discrete,
    Law,
    MultivariateNormal,
    Normal,
    RandomSum,
    Truncated,
)
from maxloss.symbolic.laws.counting import Bernoulli, Poisson
from maxloss.symbolic.model.model import Factor, Factors, symbols_of
from maxloss.symbolic.model.normals import joint_normal
from maxloss.symbolic.model.structure import (
    fixed,
    fresh_name,
    leaves,
    roots,
    symbol_for,
    with_law,
    without,
)

_MOST_COUNTS, _MOST_UNITS = 2, 200
_MOST_PRODUCTS = 100_000


class Rewritten(NamedTuple):
    loss: sp.Expr
    factors: Factors
    definitions: tuple[Any, ...] = ()
    """What each new factor stands for."""


Rewrite = Callable[[sp.Expr, Factors, Collection[str]], Rewritten | None]


def new_factor(stem: str, law: Law, taken: Collection[str]) -> Factor:
    return Factor((symbol_for(fresh_name(stem, taken), law),), law)


def spliced(factors: Factors, old: Factor, new: Collection[Factor]) -> Factors:
    position = factors.index(old)
    return (*factors[:position], *new, *factors[position + 1 :])


def normal_chain(loss: sp.Expr, factors: Factors, taken: Collection[str]) -> Rewritten | None:
    """A multivariate normal as scalar normals, each given those before it."""
    block = next((f for f in factors if isinstance(f.law, MultivariateNormal)), None)
    if block is None:
        return None
    used = loss.free_symbols.union(*(factor.law.free_symbols for factor in factors))
    kept = [i for i, symbol in enumerate(block.symbols) if symbol in used]
    mean, cov = list(block.law.args[0]), [list(row) for row in block.law.args[1]]
    chain, determined = [], {}
    for i in kept:
        x, variance = block.symbols[i], factored(cov[i][i])
        if sign(variance, among=(0, 1)) == 0:
            determined[x] = mean[i]
            continue
        chain.append(Factor((x,), Normal.unchecked(mean[i], sp.sqrt(variance))))
        for j in (j for j in kept if j > i and cov[j][i] != 0):
            gain = factored(cov[j][i] / variance)
            mean[j] += gain * (x - mean[i])
            cov[j][i + 1 : j + 1] = [
                factored(cov[j][m] - gain * cov[m][i]) for m in range(i + 1, j + 1)
            ]
    factors = spliced(factors, block, chain)
    for x, value in determined.items():
        loss, factors = fixed(loss, factors, x, value)
    return Rewritten(
        loss, factors, tuple(sp.Eq(x, v, evaluate=False) for x, v in determined.items())
    )


def _pulled_out(loss: sp.Expr, normal: set[sp.Symbol]) -> sp.Expr:
    """Max(a, b) as a + Max(0, b − a), so that the kink depends on one combination."""

    def is_among_lines(node: sp.Basic) -> bool:
        lines = (set(linear_terms(a, normal)) - {sp.S.One} for a in node.args)
        return isinstance(node, sp.Max | sp.Min) and all(line and line <= normal for line in lines)

    def pulled(node: sp.Expr) -> sp.Expr:
        return node.args[0] + node.func(*(sp.expand_mul(a - node.args[0]) for a in node.args))

    return loss.replace(is_among_lines, pulled)


def in_terms_of(
    expr: Any, normal: set[sp.Symbol], replace: Callable[[dict[sp.Expr, sp.Expr]], sp.Expr]
) -> Any:
    """Replace every largest linear combination of the normal factors."""
    if expr.free_symbols.isdisjoint(normal):
        return expr
    if isinstance(expr, sp.Rel):
        return expr.func(in_terms_of(expr.lhs - expr.rhs, normal, replace), 0)
    if not isinstance(expr, sp.Expr) or not (expr.is_Add or expr.is_Mul or expr.is_Symbol):
        return expr.func(*(in_terms_of(arg, normal, replace) for arg in expr.args))
    terms = linear_terms(expr, normal)
    line = {shape: terms.pop(shape) for shape in list(terms) if shape in normal}
    rest = (
        weight * shape.func(*(in_terms_of(a, normal, replace) for a in shape.args))
        for shape, weight in terms.items()
        if shape != 1
    )
    return sp.Add(*rest, terms.get(sp.S.One, 0), replace(line) if line else 0)


def normal_projection(loss: sp.Expr, factors: Factors, taken: Collection[str]) -> Rewritten | None:
    """A loss that is linear but for one combination u of normals, in u and an independent rest."""
    block = tuple(f for f in factors if isinstance(f.law, Normal | MultivariateNormal))
    others = without(factors, block)
    normal, other = symbols_of(block), symbols_of(others)
    linked = any(
        not f.law.free_symbols.isdisjoint(other if f in block else normal) for f in factors
    )
    if len(normal) < 2 or linked or (joint := joint_normal(block)) is None:
        return None
    terms = linear_terms(_pulled_out(loss, normal), normal | other)
    linear = sp.Matrix([terms.pop(symbol, 0) for symbol in joint.symbols])
    curved = sp.Add(*(weight * shape for shape, weight in terms.items()))
    u = sp.Symbol(fresh_name("u", taken), real=True)
    directions: list[sp.Matrix] = []

    def in_u(line: dict[sp.Expr, sp.Expr]) -> sp.Expr:
        vector = sp.Matrix([line.get(symbol, 0) for symbol in joint.symbols])
        pivot = next(weight for weight in vector if weight != 0)
        scale = pivot if vector.has(*other) else sp.S.One
        if directions:
            scale = pivot / next(weight for weight in directions[0] if weight != 0)
        directions.append((vector / scale).applyfunc(factored))
        return scale * u

    curved = in_terms_of(curved, normal, in_u)
    if not directions or any(d != directions[0] for d in directions) or directions[0].has(*other):
        return None
    direction, cov = directions[0], joint.cov
    centre, variance = compact(direction.dot(joint.mean)), compact(direction.dot(cov * direction))
    definitions = (sp.Eq(u, direction.dot(sp.Matrix(joint.symbols)), evaluate=False),)
    new, gain = [], sp.S.Zero
    if sign(variance, among=(0, 1)):
        new.append(Factor((u,), Normal(centre, sp.sqrt(variance))))
        gain = factored(linear.dot(cov * direction) / variance)
    total = curved + gain * u + compact(linear.dot(joint.mean) - gain * centre)
    residual = factored(linear.dot(cov * linear) - gain**2 * variance)
    if sign(residual, among=(0, 1)):
        new.append(new_factor("w", Normal(0, sp.sqrt(residual)), taken))
        total += new[-1].symbol
    if not new or new[0].symbol != u:
        total = total.xreplace({u: centre})
    return Rewritten(total, (*others, *new), definitions)


def _oriented(factor: Factor, line: dict[sp.Expr, sp.Expr], side: int) -> tuple[sp.Expr, ...]:
    """The support, density and distribution function of side × (a line in the factor)."""
    slope, offset = side * line[factor.symbol], side * line.get(sp.S.One, 0)
    law, rising = factor.law, sign(slope)
    x = (Density.variable - offset) / slope
    ends = [rising * e if sp.S(e).is_infinite else offset + slope * e for e in law.support()[:2]]
    below = law.cdf(x) if rising > 0 else complement(law.cdf(x))
    return *ends[::rising], law.density(x) / (rising * slope), below


def extremum_law(loss: sp.Expr, factors: Factors, taken: Collection[str]) -> Rewritten | None:
    """The maximum or minimum of independent factors as one factor."""
    if len(factors) < 2 or not loss.has(sp.Max, sp.Min):
        return None
    free = {
        f.symbol: f
        for f in roots(factors)
        if f in leaves(factors) and f.law.cdf(f.symbol) is not None and not f.law.support().counting
    }
    for node in (n for n in sp.postorder_traversal(loss) if isinstance(n, sp.Max | sp.Min)):
        side, members = 1 if isinstance(node, sp.Max) else -1, {}
        for arg in node.args:
            line = linear_terms(arg, symbols_of(factors))
            x, *more = [*(set(line) - {sp.S.One}), None]
            elsewhere = loss.xreplace({node: node.func(*(set(node.args) - {arg}))})
            if x in free and more == [None] and not elsewhere.has(x) and sign(line[x]):
                members[arg] = free[x], _oriented(free[x], line, side)
        if len(members) < 2:
            continue
        parts, m = [part for _, part in members.values()], Density.variable
        # The density of a maximum is Σ fᵢ Π Fⱼ; beyond its own support a factor has f = 0, F = 1.
        densities = [sp.Piecewise((f, m < hi), (0, True)) for _, hi, f, _ in parts]
        cdfs = [sp.Piecewise((below, m < hi), (1, True)) for _, hi, _, below in parts]
        density = sum(f * sp.Mul(*cdfs[:i], *cdfs[i + 1 :]) for i, f in enumerate(densities))
        ends = [side * sp.Max(*(part[end] for part in parts)) for end in (0, 1)][::side]
        new = new_factor("m", Density(density.xreplace({m: side * m}), *ends), taken)
        rewritten = loss.xreplace({node: node.func(new.symbol, *(set(node.args) - set(members)))})
        rest = without(factors, [factor for factor, _ in members.values()])
        definition = sp.Eq(new.symbol, node.func(*members), evaluate=False)
        return Rewritten(rewritten, (*rest, new), (definition,))
    return None


def as_table(law: RandomSum | CompoundPoisson) -> Discrete | None:
    """A sum of boundedly many draws from a table of fractions, by convolution."""
    counts, jumps = law.count.atoms(), law.law.atoms()
    if not (counts and jumps and all(n.is_Rational for atom in (*counts, *jumps) for n in atom)):
        return None
    sums: dict[sp.Expr, sp.Expr] = {sp.S.Zero: sp.S.One}
    table: dict[sp.Expr, sp.Expr] = defaultdict(int)
    drawn = 0
    for count, weight in sorted(counts):
        for _ in range(drawn, count):
            if len(sums) * len(jumps) * count > _MOST_PRODUCTS:
                return None
            earlier, sums = sums, defaultdict(int)
            for (total, p), (jump, q) in product(earlier.items(), jumps):
                sums[total + jump] += p * q
        drawn = count
        for total, p in sums.items():
            table[total] += weight * p
    return Discrete.unchecked(*zip(*sorted(table.items()), strict=True))


def _has_too_many_sizes(loss: sp.Expr, factors: Factors, sizes: list[sp.Expr]) -> bool:
    """Whether a count for each size would nest sums too deeply, where one lattice serves."""
    x = factors[0].symbol
    if len(factors) > 1 or set(linear_terms(loss, [x])) <= {x, sp.S.One}:
        return False
    if not all(size.is_Rational for size in sizes):
        return False
    # The innermost sum of a piecewise linear loss closes.
    is_deep = len(sizes) > _MOST_COUNTS + is_piecewise_linear(loss, {x})
    return is_deep and bool(max(map(abs, sizes)) <= _MOST_UNITS * sp.gcd_list(sizes))


def _sums_slowly(count: Law, given_count: Law) -> bool:
    """Whether a lattice is much quicker than an integral for each count."""
    is_plain = len(list(count.parts())) == 1
    is_heavy = is_plain and count.support().hi == sp.oo and count.cgf(t) is None
    density = sp.S(given_count.density(Density.variable) or 0)
    return is_heavy or bool(density.has(sp.besseli, sp.besselk))


def sum_given_count(loss: sp.Expr, factors: Factors, taken: Collection[str]) -> Rewritten | None:
    """A random sum as its count, and the sum given the count."""
    for factor in factors:
        law = factor.law
        if not isinstance(law, RandomSum | CompoundPoisson):
            continue
        if (table := as_table(law)) is not None:
            return Rewritten(loss, with_law(factors, factor, table))
        if isinstance(law, CompoundPoisson) and (atoms := law.law.atoms()):
            if _has_too_many_sizes(loss, factors, [size for size, _ in atoms if size != 0]):
                continue
            # The numbers of jumps of each size are independent Poisson counts.
            new = [
                new_factor(f"n_{i}", Poisson(law.rate * p), taken)
                for i, (_, p) in enumerate(atoms, 1)
            ]
            total = sp.Add(*(value * f.symbol for (value, _), f in zip(atoms, new, strict=True)))
        else:
            n = sp.Symbol(fresh_name("n", taken), integer=True, positive=True)
            if (given_count := law.law.convolved(n)) is None or law.count.density(n) is None:
                continue
            if len(factors) == 1 and _sums_slowly(law.count, given_count):
                continue
            new = [Factor((n,), law.count), new_factor("z", given_count, taken)]
            total = new[1].symbol
            if law.count.support().lo == 0:
                new[0] = Factor((n,), Truncated(law.count, 1, sp.oo))
                none: sp.Expr = law.count.density(sp.S.Zero)
                new.insert(0, new_factor("d", Bernoulli(1 - none), taken))
                total *= new[0].symbol
        rewritten, rest = fixed(loss, spliced(factors, factor, new), factor.symbol, total)
        return Rewritten(rewritten, rest, (sp.Eq(factor.symbol, total, evaluate=False),))
    return None
