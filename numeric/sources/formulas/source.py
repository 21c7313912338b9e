"""The formulas of a derivation, compiled as they are needed."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache

import sympy as sp

from maxloss.numeric.compiled.evaluation import Formula
from maxloss.numeric.compiled.integral import quadrature
from maxloss.numeric.compiled.jets import Jets
from maxloss.numeric.compiled.program import Program
from maxloss.numeric.sources.formulas.arrays import ArraySource, array_source
from maxloss.numeric.sources.formulas.densities import check_densities
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED, Expectation
from maxloss.symbolic.base.symbols import theta
from maxloss.symbolic.derivation import Derivation, derive_model
from maxloss.symbolic.deriving.expansion import mean_of
from maxloss.symbolic.deriving.stages import defining_cgf
from maxloss.symbolic.model import Model
from maxloss.symbolic.model.structure import independent_parts, needed
from maxloss.symbolic.reading.validation import density_totals, validated

CLOSED_TOLERANCE, INTEGRAL_TOLERANCE = 2e-12, 1e-10
# Deeper integrals are not done by nested quadrature.
MOST_NESTING = 2
_MOST_ROWS_KEPT = 32
_SOLVED_FROM = ("cgf", "theta_max", "ess_sup", "k_max", "_edge_cgf")


def nesting(expr: sp.Basic) -> int:
    """How many integrals and sums stand inside one another."""
    own = len(expr.limits) if isinstance(expr, sp.Integral | sp.Sum) else 0
    return own + isinstance(expr, Expectation) + max(map(nesting, expr.args), default=0)


class Compiled:
    """Nothing is read of the derivation before it is needed, as that may have to derive it."""

    def __init__(self, derivation: Derivation) -> None:
        self.derivation = derivation
        self.symbols = list(derivation.model.parameters.values())
        self.rows_derived = 0
        self.ordered: list[Compiled] = []
        """Derivations of the same model, each under one order of its kinks."""
        self._cases: dict[tuple[int, ...], Compiled] = {}
        self._rows: dict[tuple[sp.Expr, ...], Compiled] = {}

    def __reduce__(self) -> tuple[type, tuple[Derivation]]:
        return Compiled, (self.derivation,)

    def formula(self, expr: sp.Expr | None) -> Formula:
        return Formula(sp.nan if expr is None else expr, self.symbols)

    @cached_property
    def has_integral(self) -> bool:
        return self.derivation.cgf.has(*UNEVALUATED)

    @cached_property
    def has_expectation(self) -> bool:
        """Whether Λ holds an expectation that only floats can do."""
        return self.derivation.cgf.has(Expectation)

    @cached_property
    def nesting(self) -> int:
        return nesting(self.derivation.cgf) if self.has_integral else 0

    @property
    def tolerance(self) -> float:
        return INTEGRAL_TOLERANCE if self.has_integral else CLOSED_TOLERANCE

    @cached_property
    def jet(self) -> Program:
        program = Program([*self.symbols, theta], quadrature)
        return program.returning(*Jets(program, theta).of(self.derivation.cgf))

    def knows(self, rows: Iterable[Mapping[sp.Symbol, sp.Expr]]) -> bool:
        """Whether `at` has all these derivations already."""
        return all(tuple(values[s] for s in self.symbols) in self._rows for values in rows)

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Compiled":
        """The derivation of the model with these exact values."""
        key = tuple(values[symbol] for symbol in self.symbols)
        if (found := self._rows.get(key)) is None:
            model = validated(self.derivation.model.at(values))
            check_densities(model)
            found, self.rows_derived = Compiled(derive_model(model)), self.rows_derived + 1
            if len(self._rows) >= _MOST_ROWS_KEPT:
                self._rows = {}
            self._rows[key] = found
        return found

    @cached_property
    def switches(self) -> list[sp.Piecewise]:
        """The outermost choices that the parameters alone decide."""
        parameters = set(self.symbols)

        def outermost(expr: sp.Basic) -> Iterator[sp.Piecewise]:
            if isinstance(expr, sp.Piecewise) and all(
                when.free_symbols <= parameters for _, when in expr.args
            ):
                yield expr
            elif not isinstance(expr, UNEVALUATED):
                for argument in expr.args:
                    yield from outermost(argument)

        formulas = (getattr(self.derivation, name) for name in _SOLVED_FROM if parameters)
        return list(dict.fromkeys(s for f in formulas if f is not None for s in outermost(f)))

    @cached_property
    def branch_numbers(self) -> list[Formula]:
        """For each switch, which of its branches holds; NaN if none does, or one is undefined."""
        numbered = ([(i, when) for i, (_, when) in enumerate(s.args)] for s in self.switches)
        return [self.formula(sp.Piecewise(*pairs, evaluate=False)) for pairs in numbered]

    def case(self, branches: tuple[int, ...]) -> "Compiled":
        """The formulas with this branch of each switch. The others are never compiled."""
        if branches not in self._cases:
            chosen = {s: s.args[i].expr for s, i in zip(self.switches, branches, strict=True)}
            formulas = {name: getattr(self.derivation, name) for name in _SOLVED_FROM}
            resolved = {name: f.xreplace(chosen) for name, f in formulas.items() if f is not None}
            self._cases[branches] = Compiled(replace(self.derivation, **resolved))
        return self._cases[branches]

    @cached_property
    def by_definition(self) -> "Compiled | None":
        """With every factor integrated numerically, for where the derived formula cancels."""
        d = self.derivation
        constant, terms = independent_parts(d.model.loss, d.model.factors)
        parts = (replace(d.model, loss=t, factors=needed(t, d.model.factors)) for t in terms)
        cgf = constant * theta + sp.Add(*map(_plain_cgf, parts))
        is_new = cgf != d.cgf and nesting(cgf) <= MOST_NESTING
        return Compiled(replace(d, cgf=cgf, steps=())) if is_new else None

    @property
    def unsimplified(self) -> "Compiled | None":
        """The same, if the formula is of a kind that cancels even in mpmath."""
        return self.by_definition if _may_cancel(self.derivation) else None

    @property
    def as_single_integrals(self) -> "Compiled | None":
        """The same, where Λ has an integral already, so that mpmath would be slow."""
        plain = self.by_definition if self.has_integral else None
        return plain if plain and plain.nesting <= self.nesting else None

    @cached_property
    def for_floats(self) -> "Compiled":
        """Where mpmath cannot follow, formulas that may cancel give way to single integrals."""
        plain = self.unsimplified
        return plain if plain and plain.nesting <= max(self.nesting, 1) else self

    @cached_property
    def arrays(self) -> ArraySource | None:
        """For a long table or a large quadratic without parameters, a source with no formula."""
        return None if self.symbols else array_source(self.derivation.model)

    @cached_property
    def marks(self) -> list[Formula]:
        d = self.derivation
        return [self.formula(expr) for expr in (d.theta_max, d.ess_sup, d.k_max)]

    @cached_property
    def conditions(self) -> list[Formula]:
        return [self.formula(c) for c in _conditions(self.derivation.model, self.symbols)]

    @cached_property
    def edge_cgf(self) -> Formula:
        return self.formula(self.derivation._edge_cgf)

    @cached_property
    def mean(self) -> Formula:
        return self.formula(mean_of(self.derivation))


def _may_cancel(d: Derivation) -> bool:
    """A conditional formula may, and so do hypergeometric functions at two ends of a cell."""
    is_conditional = any(step.rule == "partial_integral" for step in d.steps)
    has_two_ends = any(step.cells for step in d.steps) and len(d.cgf.atoms(sp.hyper)) > 1
    return bool((is_conditional and d.cgf.has(*UNEVALUATED)) or has_two_ends)


def _plain_cgf(term: Model) -> sp.Expr:
    """By the definition, unless that is too deep or has no density."""
    with suppress(UndecidedError):
        if nesting(cgf := defining_cgf(term)) <= MOST_NESTING:
            return cgf
    return derive_model(term).cgf


def _conditions(model: Model, symbols: list[sp.Symbol]) -> list[sp.Basic]:
    whole = [sp.Eq(s, sp.floor(s, evaluate=False), evaluate=False) for s in symbols if s.is_integer]
    totals = [sp.Eq(total, 1, evaluate=False) for _, total in density_totals(model)]
    return [c for c in [*model.conditions, *whole, *totals] if c.free_symbols <= set(symbols)]


@lru_cache(maxsize=64)
def _shared(identity: int, derivation: Derivation) -> Compiled:
    return Compiled(derivation)


def compiled(derivation: Derivation) -> Compiled:
    """The same for the same object. Comparing two derivations could take long."""
    return _shared(id(derivation), derivation)
