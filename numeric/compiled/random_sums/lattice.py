"""Sums of jumps on a lattice.

A jump is shared among its nearest lattice points with Lagrange's interpolation weights. That keeps
its first seven moments, however narrow or singular its density. Convolution is direct and not by
FFT, so that small probabilities keep their relative accuracy.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from maxloss.numeric.base.arithmetic import Array
from maxloss.numeric.compiled.random_sums.jumps import NEGLIGIBLE, Measure

GROWTH = 4
"""Each window or band reaches this many times as far as the last, on a lattice of its own."""

_STENCIL = np.arange(-3, 5)
_LAGRANGE = np.array(
    [
        np.poly(np.delete(_STENCIL, i)) / np.prod(j - np.delete(_STENCIL, i))
        for i, j in enumerate(_STENCIL)
    ]
)


@dataclass(frozen=True)
class JumpLattice:
    """The points j·step for first ≤ j ≤ last, where first ≤ 0. What leaves it is dropped."""

    step: float
    first: int
    last: int

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def points(self) -> Array:
        return self.step * np.arange(self.first, self.last + 1)

    def _stencils(self, values: Array) -> tuple[Array, Array]:
        cells, offsets = np.divmod(values / self.step, 1)
        indices = cells.astype(int)[:, None] - self.first + _STENCIL
        return indices, np.vander(offsets, len(_STENCIL)) @ _LAGRANGE.T

    def masses(self, measure: Measure) -> Array:
        cells = measure.values / self.step
        inside = (cells > self.first - _STENCIL[0]) & (cells < self.last - _STENCIL[-1])
        indices, shares = self._stencils(measure.values[inside])
        shares *= measure.weights[inside, None]
        return np.bincount(indices.ravel(), shares.ravel(), self.size)

    def density(self, masses: Array, values: Array) -> Array:
        """The adjoint of `masses`: against a smooth function, it gives what the masses give."""
        indices, shares = self._stencils(values)
        return (masses[indices] * shares).sum(axis=1) / self.step

    def convolved(self, a: Array, b: Array) -> Array:
        total = np.zeros(2 * self.size - 1)
        # Zeros at the ends cost time, and so do products below the range of floats.
        spans = [np.flatnonzero(abs(masses) > NEGLIGIBLE) for masses in (a, b)]
        if all(span.size for span in spans):
            (a_lo, a_hi), (b_lo, b_hi) = (span[[0, -1]] for span in spans)
            product = np.convolve(a[a_lo : a_hi + 1], b[b_lo : b_hi + 1])
            total[a_lo + b_lo : a_hi + b_hi + 1] = np.where(abs(product) > NEGLIGIBLE, product, 0)
        return total[-self.first :][: self.size]

    def _powers(self, masses: Array, count: int) -> Iterator[Array]:
        power = np.eye(1, self.size, -self.first)[0]
        for _ in range(count):
            yield power
            power = self.convolved(power, masses)

    def series(self, coefficients: Array, masses: Array) -> Array:
        """Σ coefficients[n] · (the n-fold convolution), in 2√n steps (Paterson and Stockmeyer)."""
        block = math.isqrt(len(coefficients)) + 1
        *powers, stride = self._powers(masses, block + 1)
        rows = np.pad(coefficients, (0, -len(coefficients) % block)).reshape(-1, block)
        total = np.zeros(self.size)
        for terms in (rows @ np.array(powers))[::-1]:
            total = self.convolved(total, stride) + terms
        return total
