"""Sums of two or more jumps whose law is heavy on both sides.

Huge jumps may then cancel, so no window can leave them out. The law is built up band by band
instead: each band of sizes adds the sums whose largest jump lies in it, on a lattice of its scale.
No tilt can be exponential, so the FFT is accurate enough.
"""

import math

import numpy as np
from scipy import special

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.compiled.random_sums.jumps import (
    JumpLaw,
    Measure,
    gauss_nodes,
    quantile,
    together,
)
from maxloss.numeric.compiled.random_sums.lattice import GROWTH, JumpLattice
from maxloss.symbolic.base.errors import UndecidedError

# A band fades out over this much of the logarithm of the size, and ends at this many reaches.
_FADE, _END = 0.2, 5
# In a reach. The first band holds the bulk of the law, and the others only its smooth tails.
_FIRST_CELLS, _CELLS, _MOST_CELLS = 2048, 256, 2**20
_PANEL_NODES, _PANEL_CELLS, _PANELS_IN_AN_E_FOLD = 8, 8, 64
_RAREST_COUNT = 1e-18
# Edges at these distances from a kink, in cells.
_GRADING = 16 * 2.0 ** -np.arange(0, 120)


def is_heavy(sizes: Array, weights: Array) -> bool:
    """Whether the far quantiles grow as no exponential tail lets them."""
    usual, rare = (quantile(sizes, weights, 1 - chance) for chance in (1e-3, 1e-12))
    return rare > 30 * usual


def _divided_difference(coefficients: Array, a: Array, b: Array) -> Array:
    """(P(b) − P(a))/(b − a) by Horner's rule, which does not cancel."""
    value, slope = np.zeros_like(a), np.zeros_like(a)
    for coefficient in coefficients[::-1]:
        value, slope = value * a + coefficient, slope * b + value
    return slope


class Bands:
    def __init__(self, probs: Array, jumps: JumpLaw, atoms: Measure, level: int) -> None:
        """`probs` are the count's."""
        self._probs = probs[: np.flatnonzero(probs > _RAREST_COUNT).max(initial=2) + 1]
        self._jumps, self._atoms, self._fineness = jumps, atoms, 2**level / 2
        self._found: dict[int, tuple[JumpLattice, Array]] = {}
        values, weights = jumps.continuous
        bulk = 32 * quantile(abs(values), weights, 0.75)
        self.first_reach = max(bulk, abs(atoms.values).max(initial=0))

    def _faded(self, measure: Measure, reach: float, inner: float = 0.0) -> Measure:
        """The part between two reaches."""
        logs = np.log(abs(measure.values))
        outer, within = (special.ndtr((np.log(r) - logs) / _FADE) for r in (reach, inner))
        return measure._replace(weights=measure.weights * (outer - within))

    def _lattice(self, band: int, reach: float) -> JumpLattice:
        """It holds all sums of jumps up to this band."""
        values, weights = together([self._atoms, self._faded(self._jumps.continuous, reach)])
        values, n = np.clip(values, -_END * reach, _END * reach), len(self._probs)
        extent = 3 * _END * reach + n * abs(weights @ values) + 6 * (n * weights @ values**2) ** 0.5
        step = reach / (_CELLS if band else _FIRST_CELLS) / self._fineness
        half = 2 ** math.ceil(math.log2(extent / step))
        if half > _MOST_CELLS:
            raise UndecidedError("A sum of so many heavy jumps needs too fine a lattice.")
        return JumpLattice(step, -half, half - 1)

    def _masses(self, band: int) -> tuple[JumpLattice, Array]:
        reach = self.first_reach * GROWTH**band
        lattice, inner = self._lattice(band, reach), reach / GROWTH if band else 0.0
        jumps = self._jumps.nodes(lattice.points[abs(lattice.points) < _END * reach], _PANEL_NODES)
        parts = self._atoms, self._faded(jumps, inner), self._faded(jumps, reach, inner)
        atoms, smaller, own = (np.fft.rfft(np.fft.ifftshift(lattice.masses(p))) for p in parts)
        # The sums with a jump of this band, less those in which it is the only continuous one.
        rate = _divided_difference(self._probs, atoms + smaller, atoms + smaller + own)
        rate -= _divided_difference(self._probs, atoms, atoms)
        return lattice, np.fft.fftshift(np.fft.irfft(own * rate))

    def nodes(self, band: int, kinks: Array) -> Measure:
        if band not in self._found:
            self._found[band] = self._masses(band)
        lattice, masses = self._found[band]
        last, panels = lattice.last - _PANEL_CELLS, int(_PANELS_IN_AN_E_FOLD * self._fineness)
        near = _PANEL_CELLS * np.arange(panels + 1)
        far = np.geomspace(near[-1], last, int(panels * math.log(last / near[-1])))
        cells = np.append(near, far)
        # The loss has its features on the scale of the first band, however wide this one is.
        distances = _GRADING[: 30 + 2 * band] * lattice.step
        graded = np.append(kinks, 0)[:, None] + np.concatenate([-distances, [0], distances])
        edges = np.union1d(np.append(cells, -cells) * lattice.step, graded)
        values, weights = gauss_nodes(edges[abs(edges) <= last * lattice.step], _PANEL_NODES)
        return Measure(values, weights * lattice.density(masses, values))
