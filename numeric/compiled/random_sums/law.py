"""The law of a random sum, as nodes with weights."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import special

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.compiled.random_sums.bands import Bands, is_heavy
from maxloss.numeric.compiled.random_sums.far import of_many_jumps, with_a_far_jump
from maxloss.numeric.compiled.random_sums.jumps import (
    NEGLIGIBLE,
    NODES,
    JumpLaw,
    Measure,
    gauss_nodes,
    quantile,
    together,
)
from maxloss.numeric.compiled.random_sums.lattice import GROWTH, JumpLattice
from maxloss.symbolic.base.errors import UndecidedError

_CELLS, _MARGIN = 1024, 64
_CELL_NODES = 4
# Edges at these distances from a kink, in cells, follow exp(θL) there however large θ is.
_GRADING = 32 * 2 ** -np.arange(0, 35, 0.5)
_SCALES = 2 ** np.arange(-8, 12, 0.25)
_MOST_ATOMS, _MOST_PARTS_KEPT = 2**15, 100
# Of a power tail. Sums of its listed jumps seldom pass a few times the largest.
_LISTED_COUNTS, _LISTED_JUMPS, _LARGE_JUMPS = 1024, 2048, 4
# Two jumps this rare decide nothing, which sets the size of the first window.
_RARE, _FAINT = 1e-6, 0.03
_MOST_WINDOWS_BELOW_THE_MEDIAN = 20


def _within(values: Array, reach: float) -> Array:
    """Falls from 1 at half the reach to 0 at the reach. A lattice is right only against smooth
    functions, so a sharp edge would show any kink of the density beside it.
    """
    return special.ndtr(np.log(0.7 * reach / (abs(values) + 1e-300)) / 0.044)


def _common_unit(values: Array) -> float | None:
    """The largest number of which all are whole multiples, if it is not tiny."""
    sizes = np.unique(abs(values[values != 0]))
    if not sizes.size:
        return 1.0
    if not (sizes % 1).any():
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    ratios = [Fraction(size / sizes[0]).limit_denominator(_MOST_ATOMS) for size in sizes]
    unit = sizes[0] / math.lcm(*(ratio.denominator for ratio in ratios))
    return unit if np.allclose(np.round(sizes / unit) * unit, sizes, 1e-14, 0) else None


class SumLaw:
    """Each level halves the step. Neighbours differ in every approximation, to show its error."""

    def __init__(self, count: JumpLaw, jumps: JumpLaw, level: int) -> None:
        self._jumps, self._level, coarse = jumps, level, level % 2 == 0
        counts, self._far_counts = count.atoms(_LISTED_COUNTS // (2 if coarse else 1))
        self._jump_atoms, self._far_jumps = jumps.atoms(_LISTED_JUMPS // (2 if coarse else 1))
        # Well above what convolution drops, which leaves rubbish of its own size.
        self._least = NEGLIGIBLE ** (0.8 if coarse else 0.9)
        kept = counts.weights > self._least
        self._probs = np.bincount(np.rint(counts.values[kept]).astype(int), counts.weights[kept], 2)
        self._derivative = self._probs[1:] * np.arange(1, len(self._probs))
        # A sum of many jumps is narrow beside its size.
        self._cells = _CELLS * (2 if self._derivative.sum() > 300 else 1) * 2**level // 2
        self._nodes, self._coarse = NODES * 3 // 4 if coarse else NODES, coarse
        values = together([self._jump_atoms, jumps.continuous]).values
        self._sides = [side for side in (-1, 1) if (side * values > 0).any()]
        self._windows: dict[int, tuple[JumpLattice, Array]] = {}
        self._parts: dict[tuple[float, ...], Measure] = {}

    @property
    def has_windows(self) -> bool:
        return bool(self._jumps.continuous.values.size and self._probs[2:].any())

    @cached_property
    def _bands(self) -> Bands | None:
        """They take the place of the windows."""
        values, weights = self._jumps.continuous
        sides = (side * values > 0 for side in (-1, 1))
        if all(on.any() and is_heavy(abs(values[on]), weights[on]) for on in sides):
            return Bands(self._probs, self._jumps, self._jump_atoms, self._level)
        return None

    @cached_property
    def _atoms(self) -> tuple[Measure, Measure]:
        """The law with no continuous jump; and that of the other jumps, beside exactly one."""
        values, weights = self._jump_atoms
        if (unit := _common_unit(values)) is None:
            raise UndecidedError("The jumps take values that are not multiples of one unit.")
        ends = np.array([values.min(initial=0), values.max(initial=0)]) / unit
        most = _MOST_ATOMS // (2 if self._coarse else 1)
        if self._far_jumps.values.size:
            bulk = 2 * len(self._probs) * (weights @ abs(values)) / unit
            most = min(most, _LARGE_JUMPS * abs(ends).max() + bulk)
        first, last = np.rint(np.clip(ends * len(self._probs), -most, most)).astype(int)
        lattice, steps = JumpLattice(unit, first, last), np.rint(values / unit) - first
        inside = (steps >= 0) & (steps < lattice.size)
        masses = np.bincount(steps[inside].astype(int), weights[inside], lattice.size)
        alone = lattice.series(self._probs, masses)
        has_continuous = self._jumps.continuous.values.size
        beside = lattice.series(self._derivative, masses) if has_continuous else 0 * alone
        return (
            Measure(lattice.points[alone > 0], alone[alone > 0]),
            Measure(lattice.points[beside > 0], beside[beside > 0]),
        )

    @cached_property
    def far(self) -> Measure:
        """What the parts leave out: a count or a whole jump from far in a power tail."""
        near, parts = together([self._jump_atoms, self._jumps.continuous]), []
        if self._far_counts.values.size:
            parts.append(of_many_jumps(self._far_counts, together([near, self._far_jumps])))
        if self._far_jumps.values.size:
            parts.append(with_a_far_jump(self._probs, near, self._far_jumps))
        return self._significant(parts)

    def part(self, number: int, kinks: Array) -> Measure:
        """Part 0 has at most one continuous jump. The others are the windows, going outwards."""
        key = number, *kinks
        if key not in self._parts:
            if len(self._parts) > _MOST_PARTS_KEPT:
                self._parts = {}
            found = self._window(number - 1, kinks) if number else self._few_jumps(kinks)
            self._parts[key] = found
        return self._parts[key]

    @cached_property
    def _scales(self) -> Array:
        """Edges that keep the panels of one jump narrow, as its density alone may not."""
        values, weights = self._jumps.continuous
        sizes = quantile(abs(values), weights, 0.5) * _SCALES if values.size else values
        return np.append(sizes, -sizes)

    def _few_jumps(self, kinks: Array) -> Measure:
        alone, shifts = self._atoms
        parts, distances = [alone], np.outer(abs(kinks) / _CELLS, _GRADING[::4])
        cuts = np.concatenate([kinks, *(kinks[:, None] + distances), *(kinks[:, None] - distances)])
        # Most shifts carry the jumps clear of every kink, and can share their nodes.
        plain = self._jumps.nodes(self._scales, self._nodes)
        for shift, weight in zip(*shifts, strict=True):
            reached = (cuts - shift > plain.values.min()) & (cuts - shift < plain.values.max())
            one = (
                self._jumps.nodes(np.append(cuts - shift, self._scales), self._nodes)
                if reached.any()
                else plain
            )
            parts.append(Measure(one.values + shift, one.weights * weight))
        return self._significant(parts)

    def _significant(self, parts: list[Measure]) -> Measure:
        values, weights = together(parts)
        kept = abs(weights) > self._least
        return Measure(values[kept], weights[kept])

    @cached_property
    def _first_reach(self) -> float:
        if self._bands:
            return self._bands.first_reach
        values, weights = together([self._jump_atoms, self._jumps.continuous])
        if len(self._sides) == 1:
            values, weights = self._jumps.continuous
            low, median = (quantile(abs(values), weights, level) for level in (_RARE, 0.5))
            reach = max(low * _CELLS / 16, median / GROWTH**_MOST_WINDOWS_BELOW_THE_MEDIAN)
            reach = min(reach, median)
        else:
            # Partial sums must stay on the lattice, as later jumps may bring them back.
            # Either no sum goes far, or the jumps to one side cannot bring one back from there.
            one_sided = (np.maximum(side * values, 0) for side in self._sides)
            returns = min(self._utmost_total(sizes, weights) for sizes in one_sided)
            reach = min(self._usual_extent(values, weights), returns)
            self._require_resolution(reach / _CELLS)
        # An irrational factor keeps the lattice's points off the kinks of the density.
        return reach * math.pi / 3

    def _require_resolution(self, step: float) -> None:
        """A sum within one cell looks alike on both lattices, so their distance shows no error."""
        values, weights = self._jumps.continuous
        spread = quantile(values, weights, 0.9) - quantile(values, weights, 0.1)
        fewest = 2 + quantile(np.arange(len(self._probs) - 2), self._probs[2:], 0.01)
        if step > spread * math.sqrt(fewest):
            raise UndecidedError("The jumps differ too much in size for one lattice.")

    def _usual_extent(self, values: Array, weights: Array) -> float:
        """The size that a sum seldom passes on either side."""
        largest = quantile(abs(values), weights, 1 - _RARE)
        values = np.clip(values, -largest, largest)
        count = quantile(np.arange(len(self._probs)), self._probs, 1 - _RARE)
        drift, square = float(weights @ values), float(weights @ values**2)
        return max(largest, count * abs(drift) + 5 * math.sqrt(count * square))

    def _utmost_total(self, sizes: Array, weights: Array) -> float:
        """The size that all jumps to one side together hardly ever pass, by Chernoff's bound."""
        if not (largest := quantile(sizes, weights, 1 - _RARE**2)):
            return np.inf
        rates = np.geomspace(1e-2, 1e2, 17) / largest
        cgfs = np.log(np.exp(np.outer(rates, np.minimum(sizes, largest))) @ weights)
        totals = special.logsumexp(np.outer(cgfs, np.arange(len(self._probs))), 1, self._probs)
        return float(((totals - 2 * math.log(_RARE)) / rates).min())

    def reach(self, window: int) -> float:
        return self._first_reach * GROWTH**window

    def _cells_in(self, window: int) -> int:
        """Few sums lie below nearly all jumps, and their density is a plain power there."""
        values, weights = self._jumps.continuous
        share = weights[abs(values) < self.reach(window)].sum() / weights.sum()
        is_faint = len(self._sides) == 1 and share < _FAINT
        return self._cells // 4 if is_faint else self._cells

    def _masses(self, window: int) -> tuple[JumpLattice, Array]:
        """Within a reach, a sum of jumps of one sign depends only on jumps within it."""
        if window not in self._windows:
            cells = self._cells_in(window)
            extent = cells * len(self._sides)
            first, last = (_MARGIN + extent * (side in self._sides) for side in (-1, 1))
            lattice = JumpLattice(self.reach(window) / cells, -first, last)
            continuous = lattice.masses(self._jumps.nodes(lattice.points, self._nodes))
            if self._jump_atoms.values.size:
                atoms = lattice.masses(self._jump_atoms)
                masses = lattice.series(self._probs, atoms + continuous)
                masses -= lattice.series(self._probs, atoms)
                masses -= lattice.convolved(lattice.series(self._derivative, atoms), continuous)
            else:
                masses = lattice.series(np.concatenate([[0, 0], self._probs[2:]]), continuous)
            self._windows[window] = lattice, masses
        return self._windows[window]

    def _window(self, window: int, kinks: Array) -> Measure:
        """Two or more continuous jumps, from the last window's reach to this one's."""
        if self._bands:
            return self._significant([self._bands.nodes(window, kinks)])
        lattice, masses = self._masses(window)
        near_kinks = kinks[:, None] + lattice.step * np.concatenate([-_GRADING, [0], _GRADING])
        # The first window also takes what the stencils have spread across zero.
        spill = 0 if len(self._sides) == 2 else -_MARGIN // 2
        last = self._cells_in(window)
        cells = np.arange(last // (2 * GROWTH + 1) if window else spill, last + 1)
        parts = []
        for side in self._sides:
            edges = np.sort(side * cells * lattice.step)
            inside = near_kinks[(near_kinks > edges[0]) & (near_kinks < edges[-1])]
            values, weights = gauss_nodes(np.union1d(edges, inside), _CELL_NODES)
            share = _within(values, self.reach(window))
            share -= _within(values, self.reach(window - 1)) if window else 0
            weights = weights * share * lattice.density(masses, values)
            values = side * np.maximum(side * values, np.finfo(float).tiny)
            parts.append(Measure(values, weights))
        return self._significant(parts)
