"""The law of one jump, as atoms and as nodes of quadrature."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.numeric.base.panels import Panels, gauss_rule
from maxloss.numeric.compiled.anchors import anchors
from maxloss.numeric.compiled.gamma_ratios import with_gamma_ratios
from maxloss.numeric.compiled.shifting import shifted
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import theta
from maxloss.symbolic.laws import Law, Mixture

Function = Callable[[Array], Array]
Compiler = Callable[[sp.Expr, sp.Symbol], Function]

NODES = 16
NEGLIGIBLE = 1e-150
"""Probabilities below this are dropped."""
# Panels start at these distances from each kink and end, so that singularities are resolved.
_DISTANCES = 4.0 ** np.arange(-250, 251)
_UNRESOLVED, _MOST_BISECTIONS, _MOST_PANELS = 1e-7, 24, 5000
_MOST_COUNTS = 2**17
# A count has a power tail if its probability falls by less than this from the middle of those.
_POWER_TAIL = 2.0**-40
# In the logarithm of the count.
_TAIL_EDGES = np.concatenate([[0, 0.25, 0.5, 1, 2], np.arange(4, 340, 4)])
_TOTAL_ERROR = 1e-8


class Measure(NamedTuple):
    values: Array
    weights: Array


def together(measures: list[Measure]) -> Measure:
    empty = Measure(np.zeros(0), np.zeros(0))
    return Measure(*map(np.concatenate, zip(empty, *measures, strict=True)))


def quantile(values: Array, weights: Array, level: float) -> float:
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def _on_panels(edges: Array, size: int) -> Measure:
    rule, widths = gauss_rule(size, FLOATS), np.diff(edges)[:, None]
    return Measure(edges[:-1, None] + widths * rule.nodes, widths * rule.weights)


def gauss_nodes(edges: Array, size: int) -> Measure:
    """Gauss's rule of this size between each edge and the next."""
    return Measure(*map(np.ravel, _on_panels(edges, size)))


@dataclass(frozen=True)
class _MonotonePiece:
    """A range of a variable with a density, over which the jump is strictly monotone in it."""

    density: Function
    jump: Function
    edges: Array

    def _preimages(self, values: Array) -> Array:
        places = gauss_nodes(self.edges, NODES).values
        places = np.concatenate([self.edges[:1], places, self.edges[-1:]])
        jumps = self.jump(places)
        order = np.argsort(jumps)[: np.count_nonzero(~np.isnan(jumps))]
        places, jumps = places[order], jumps[order]
        values = values[(values > jumps[0]) & (values < jumps[-1])]
        found = np.interp(values, jumps, places)
        for _ in range(3):
            found += np.interp(values, jumps, places) - np.interp(self.jump(found), jumps, places)
        return np.clip(found, self.edges[0], self.edges[-1])

    def nodes(self, cuts: Array, size: int) -> Measure:
        places, weights = gauss_nodes(np.union1d(self.edges, self._preimages(cuts)), size)
        weights = weights * self.density(places)
        return Measure(self.jump(places[weights > 0]), weights[weights > 0])


@dataclass(frozen=True)
class _PowerTail:
    """Whole numbers that are too many to list, each with its jump."""

    probability: Function
    jump: Function
    lo: float

    def split(self, listed: int) -> tuple[Measure, Measure]:
        """So many atoms, and nodes for the rest by the Euler–Maclaurin formula."""
        near = self.lo + np.arange(listed)
        logs, widths = gauss_nodes(_TAIL_EDGES, NODES)
        offsets = (listed - 0.5) * np.exp(logs)
        far = np.append(self.lo + offsets, near[-1] + np.array([0, 1]))
        weights = np.append(widths * offsets, [-1 / 24, 1 / 24]) * self.probability(far)
        kept = abs(weights) > NEGLIGIBLE
        listing = Measure(self.jump(near), self.probability(near))
        return listing, Measure(self.jump(far[kept]), weights[kept])


def _finite(density: Function) -> Function:
    return lambda places: np.nan_to_num(density(places), nan=0, posinf=0)


def _at_offset(function: Function, end: float, offsets: Array) -> Array:
    return function(end + offsets)


def _has_power_tail(probability: Function, lo: float, hi: float) -> bool:
    if not -np.inf < lo < hi == np.inf:
        return False
    middle, last = probability(lo + np.array([_MOST_COUNTS / 2, _MOST_COUNTS]))
    return bool(middle > last > max(_POWER_TAIL * middle, NEGLIGIBLE))


def _resolved(density: Function, lo: float, hi: float) -> Array:
    """Edges between which the density is smooth, even in its far tails. Empty if it has no mass."""
    edges = np.unique(np.concatenate([[lo, hi], lo + _DISTANCES, hi - _DISTANCES]))
    edges = edges[(edges >= lo) & (edges <= hi) & np.isfinite(edges)]
    panels, rule, done = Panels.between(edges, np.zeros(1)), gauss_rule(NODES, FLOATS), []
    for is_last in np.arange(_MOST_BISECTIONS) == _MOST_BISECTIONS - 1:
        places = panels.start[:, None] + panels.width[:, None] * rule.nodes
        terms = density(places.ravel()).reshape(places.shape) * panels.width[:, None] * rule.weights
        masses = terms.sum(axis=1)
        # Next to an end that is not zero, rounding of the nodes would pass for roughness.
        is_wide = panels.width > 1e-6 * abs(panels.start)
        is_rough = (rule.unresolved(terms) > _UNRESOLVED * masses) & is_wide
        is_rough &= not is_last and len(masses) < _MOST_PANELS
        done.append(panels.select(~is_rough & (masses > NEGLIGIBLE)))
        if not (panels := panels.select(is_rough & (masses > NEGLIGIBLE)).split()).piece.size:
            break
    return np.unique(np.concatenate([edge for kept in done for edge in kept[1:]]))


def _components(law: Law, x: sp.Symbol) -> Iterator[tuple[sp.Expr, Law, sp.Expr]]:
    """Weights, laws with atoms or a density, and the jump as a formula in their value x."""
    if isinstance(law, Mixture):
        for weight, part in zip(law.weights, law.laws, strict=True):
            yield from ((weight * own, base, f) for own, base, f in _components(part, x))
    elif law.atoms() is not None or law.density(x) is not None:
        yield sp.S.One, law, x
    else:
        built = law.construction(lambda stem, _: sp.Dummy(stem, real=True))
        if built is None or len(built.parts) > 1:
            raise UndecidedError(f"{law} has no density, so its random sums cannot be computed.")
        (((symbol,), inner),), (value,) = built.parts, built.values
        for weight, base, formula in _components(inner, x):
            yield weight, base, value.xreplace({symbol: formula})


class JumpLaw:
    """A law in numbers. Its atoms and its continuous part have a total mass of 1."""

    def __init__(self, law: Law, compiler: Compiler) -> None:
        self._compiler, self._x = compiler, sp.Dummy("x", real=True)
        self._pieces: list[_MonotonePiece] = []
        self._tails: list[_PowerTail] = []
        atoms = [self._add(*component) for component in _components(law, self._x) if component[0]]
        self._listed = together(atoms)
        self.continuous = self.nodes(np.zeros(0))
        total = together([*self.atoms(_MOST_COUNTS // 64), self.continuous]).weights.sum()
        if not abs(total - 1) < _TOTAL_ERROR:
            raise UndecidedError(f"The law {law} could not be integrated to 1 numerically.")

    def atoms(self, listed: int) -> tuple[Measure, Measure]:
        """With so many of each power tail, and nodes that stand for the rest of it."""
        parts = [tail.split(listed) for tail in self._tails]
        return together([self._listed, *(p[0] for p in parts)]), together([p[1] for p in parts])

    def nodes(self, cuts: Array, size: int = NODES) -> Measure:
        """The continuous part, on panels that end wherever the jump takes one of these values."""
        return together([piece.nodes(cuts, size) for piece in self._pieces])

    def _between(
        self,
        ends: Array,
        formula: sp.Expr,
        density: Function,
        jump: Function,
        support: tuple[sp.Expr, sp.Expr],
    ) -> Iterator[_MonotonePiece]:
        """Next to a pole of the density, the variable is the offset, as x itself is too coarse."""
        ends = ends.copy()
        for place, inwards, end in ((0, 1, support[0]), (-1, -1, support[1])):
            if not 0 < abs(ends[place]) < np.inf:
                continue
            half = min(abs(ends[place + inwards] - ends[place]) / 2, abs(ends[place]))
            near, nearer = density(ends[place] + inwards * half * np.array([1e-6, 1e-10]))
            if nearer > 1.01 * near:
                offset = sp.Dummy("offset", real=True)
                moved = _finite(self._compiler(shifted(formula, self._x, end, offset), offset))
                edges = _resolved(moved, *sorted([0, inwards * half]))
                yield _MonotonePiece(moved, partial(_at_offset, jump, float(end)), edges)
                ends[place] += inwards * half
        for lo, hi in pairwise(ends):
            yield _MonotonePiece(density, jump, _resolved(density, lo, hi))

    def _add(self, weight: sp.Expr, law: Law, formula: sp.Expr) -> Measure:
        """Keep a component's continuous part, and return its atoms."""
        x, jump = self._x, self._compiler(formula, self._x)
        lo, hi, counting = map(sp.S, law.support())
        if not counting and (listed := law.atoms()) is not None:
            values, probs = np.array(listed, dtype=float).T
            return Measure(jump(values[probs > 0]), float(weight) * probs[probs > 0])
        weighted = weight * law.density(x)
        stable = with_gamma_ratios(weighted, x) if counting else weighted
        density = _finite(self._compiler(stable, x))
        if counting and _has_power_tail(density, float(lo), float(hi)):
            self._tails.append(_PowerTail(density, jump, float(lo)))
            return together([])
        if counting:
            values, probs = _counted(density, float(lo), float(hi))
            return Measure(jump(values), probs)
        if formula.has(sp.floor, sp.ceiling, sp.Mod):
            raise UndecidedError(f"Random sums of rounded values of {law} cannot be computed.")
        kinks = anchors(law.density(x) * sp.exp(theta * formula), x, lo, hi, theta)
        inner = [float(p) for p in kinks if p.is_number and p.is_real and lo < p < hi]
        ends = np.unique([float(lo), float(hi), *(inner or [np.clip(0, float(lo), float(hi))])])
        atoms = []
        for piece in self._between(ends, weighted, density, jump, (lo, hi)):
            if piece.edges.size:
                values, weights = piece.nodes(np.zeros(0), NODES)
                # Next to a kink, rounding may put a node on its other side.
                level = np.median(values)
                if weights[values != level].sum() <= 1e-12 * weights.sum():
                    atoms.append(Measure(np.array([level]), weights.sum(keepdims=True)))
                else:
                    self._pieces.append(piece)
        return together(atoms)


def _counted(probability: Function, lo: float, hi: float) -> Measure:
    """Whole numbers, until their probabilities are negligible or there are too many."""
    start, span = np.clip(0, lo, hi), 256
    while True:
        values = np.arange(max(lo, start - span), min(hi, start + span) + 1)
        probs = probability(values)
        open_ends = probs[[0, -1]][[values[0] > lo, values[-1] < hi]]
        has_all = probs.sum() > math.sqrt(NEGLIGIBLE) and (open_ends < NEGLIGIBLE).all()
        if has_all or span >= _MOST_COUNTS:
            return Measure(values[probs > NEGLIGIBLE], probs[probs > NEGLIGIBLE])
        span *= 8
