"""Integrals over several factors, taken from the model where nested quadrature would be slow."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.numeric.solver.interface import Landmarks, Source, Tilt
from maxloss.numeric.sources.formulas.cumulant import FormulaSource
from maxloss.numeric.sources.formulas.source import INTEGRAL_TOLERANCE, MOST_NESTING, Compiled
from maxloss.numeric.sources.normals import SmoothLoss, normal_source, smooth_loss
from maxloss.numeric.sources.pairs import Pair, PairSource, separate_terms
from maxloss.symbolic.base.nesting import Expectation
from maxloss.symbolic.base.symbols import theta
from maxloss.symbolic.derivation import derive_model
from maxloss.symbolic.laws import CompoundPoisson, RandomSum
from maxloss.symbolic.model import Model
from maxloss.symbolic.model.constructions import constructed
from maxloss.symbolic.model.structure import independent_parts, names_in, needed

_ONE_ROW = np.zeros(1, dtype=int)
_LARGEST_JUMP = 200


def _mean(term: Source) -> tuple[float, float]:
    if isinstance(term, FormulaSource):
        mean = float(term.mean()[0])
        return mean, INTEGRAL_TOLERANCE * abs(mean) if np.isfinite(mean) else 0.0
    untilted = term.tilt(np.zeros(1), _ONE_ROW)
    return float(untilted.mean[0]), float(untilted.loss_error[0])


class IndependentSum(Source):
    """Cumulant functions of independent terms add. The regime comes from the tail analysis."""

    def __init__(
        self, whole: Compiled, constant: float, terms: list["_Term"], asked: Array | None
    ) -> None:
        self._whole, self._constant, self._asked = whole, constant, asked
        self._compiled, self._terms = [t.compiled for t in terms], [t.source() for t in terms]
        self.edge_error = 0.0
        """Of Λ(θ_max), once the landmarks have been read."""

    def _at_edge(self, theta_max: float) -> tuple[float, float]:
        """k_max and Λ(θ_max), term by term. NaN where a root will show the regime sooner."""
        k_max, cgf, k_error, last = 0.0, self._constant * theta_max, 0.0, []
        for compiled, source in zip(self._compiled, self._terms, strict=True):
            binds = compiled.marks[0](FLOATS, [], 1)[0] <= theta_max * (1 + 4 * FLOATS.eps)
            if binds and not isinstance(source, PairSource):
                last.append(compiled)
                continue
            tilt = source.tilt(np.array([theta_max]), _ONE_ROW)
            k_max, k_error = k_max + tilt.entropy[0], k_error + tilt.entropy_error[0]
            cgf += theta_max * tilt.mean[0] - tilt.entropy[0]
            self.edge_error += theta_max * tilt.loss_error[0]
        rest = None if self._asked is None or len(last) > 1 else FLOATS.array(self._asked) - k_max
        if rest is not None and rest.max() <= 0:
            return np.nan, np.nan
        for source in (FormulaSource(compiled, [], asked=rest) for compiled in last):
            marks = source.landmarks()
            k_max, cgf = k_max + marks.k_max[0], cgf + np.squeeze(marks.edge_cgf)
            self.edge_error += source.edge_error if np.isfinite(k_max) else 0
        is_unclear = self._asked is not None and (abs(self._asked - k_max) <= k_error).any()
        return (np.nan, np.nan) if is_unclear else (k_max, cgf)

    @cached_property
    def _landmarks(self) -> Landmarks:
        whole, others = self._whole, (t for t in self._terms if not isinstance(t, FormulaSource))
        spread = np.hypot.reduce([term.landmarks().spread for term in others] or [np.nan])
        theta_max = whole.marks[0](FLOATS, [], 1)
        has_parts = len(self._terms) > 1 or isinstance(self._terms[0], PairSource)
        if has_parts and 0 < theta_max[0] < np.inf and whole.marks[2].has_integral:
            return Landmarks(np.nan, spread, theta_max, np.inf, *self._at_edge(theta_max[0]))
        return FormulaSource(whole, []).landmarks()._replace(spread=spread)

    def landmarks(self) -> Landmarks:
        return self._landmarks

    def mean(self) -> tuple[float, float]:
        """E[L], and its error."""
        means, errors = zip(*map(_mean, self._terms), strict=True)
        return self._constant + sum(means), sum(errors)

    def start(self, k: Array) -> Array | None:
        return self._terms[0].start(k) if len(self._terms) == 1 else None

    def tilt(self, theta: Array, rows: Array) -> Tilt:
        tilts = [term.tilt(theta, rows) for term in self._terms]
        fields = zip(*tilts, strict=True)
        total = Tilt(*(None if any(p is None for p in parts) else sum(parts) for parts in fields))
        return total._replace(mean=total.mean + self._constant)


def _on_lattice(term: Model) -> sp.Expr | None:
    """Λ for a random sum of whole jumps, whose one lattice is quicker than nested sums."""
    loss, factors = term.loss, needed(term.loss, term.factors)
    if len(factors) == 1 and (built := constructed(loss, factors, names_in(loss, factors))):
        loss, factors, _ = built
    x, law = factors[0].symbol, factors[0].law
    if len(factors) > 1 or not isinstance(law, RandomSum | CompoundPoisson):
        return None
    atoms = law.law.atoms() or [(sp.pi, 1)]
    is_whole = all(size.is_Integer and abs(size) <= _LARGEST_JUMP for size, _ in atoms)
    if not (is_whole or law.law.support().counting):
        return None
    return sp.log(Expectation(sp.exp(theta * loss, evaluate=False), x, law), evaluate=False)


class _Term(NamedTuple):
    compiled: Compiled
    smooth: SmoothLoss | None = None
    pair: Pair | None = None
    lattice: Compiled | None = None

    @classmethod
    def of(cls, compiled: Compiled) -> "_Term":
        if compiled.nesting < 2:
            return cls(compiled)
        if (cgf := _on_lattice(model := compiled.derivation.model)) is not None:
            return cls(compiled, lattice=Compiled(replace(compiled.derivation, cgf=cgf, steps=())))
        smooth = smooth_loss(model)
        return cls(compiled, smooth, None if smooth else separate_terms(model))

    @property
    def is_sampled(self) -> bool:
        is_deep = self.compiled.nesting > MOST_NESTING
        return is_deep and not (self.compiled.has_expectation or self.lattice)

    def source(self) -> Source:
        if self.smooth is not None:
            return normal_source(self.smooth)
        if self.pair is not None:
            return PairSource(self.pair)
        if self.is_sampled:
            from maxloss.numeric.sources.callables import sampled_source  # It loads scipy.stats.

            return sampled_source(self.compiled.derivation.model)
        return FormulaSource(self.lattice or self.compiled.for_floats, [])


@lru_cache(maxsize=16)
def _terms(whole: Compiled) -> tuple[float, list[_Term]]:
    """A constant and independent terms; none where nested quadrature is the better way."""
    model = whole.derivation.model
    constant, losses = independent_parts(model.loss, model.factors)
    if len(losses) == 1:
        term = _Term.of(whole)
        return 0.0, [term] if term.smooth or term.pair or term.lattice or term.is_sampled else []
    parts = [Model(loss, needed(loss, model.factors)) for loss in losses]
    forms = (smooth.forms for smooth in map(smooth_loss, parts) if smooth)
    has_rule = any(len(own) > 1 for own in forms) or any(map(separate_terms, parts))
    has_rule = has_rule or any(_on_lattice(part) is not None for part in parts)
    # Term by term, a nested integral need not be part of the formula for k_max.
    has_edge = whole.marks[2].has_integral and whole.derivation.theta_max != sp.oo
    if whole.nesting <= MOST_NESTING and not (has_rule or has_edge):
        return 0.0, []
    return float(constant), [_Term.of(Compiled(derive_model(part))) for part in parts]


def many_factor_source(whole: Compiled, asked: Array | None) -> IndependentSum | None:
    """For a model without parameters. It is new each time, as it remembers its rules, and an
    answer must not depend on earlier questions.
    """
    constant, terms = _terms(whole)
    return IndependentSum(whole, constant, terms, asked) if terms else None
