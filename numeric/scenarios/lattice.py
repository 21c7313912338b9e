"""Flood and Korenko's lattice on the corners, edges and two-dimensional faces of the cube."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from maxloss.numeric.scenarios.inputs import Floats

_BLOCK_VALUES = 2**20


@dataclass(frozen=True)
class Lattice:
    """A cell has some axes free (none for a corner, two for a face) and the others at ±1."""

    dimension: int
    fineness: int
    equal_angles: bool = True

    @property
    def _ranks(self) -> list[int]:
        """How many axes are free, for each kind of cell. All of them would be the cube's inside."""
        top = min(2, self.dimension - 1)
        return {1: [top], 2: [0]}.get(self.fineness, list(range(top + 1)))

    @property
    def _inner(self) -> int:
        """The number of points inside an edge."""
        return 1 if self.fineness == 1 else self.fineness - 2

    @property
    def size(self) -> int:
        d = self.dimension
        return sum(math.comb(d, rank) * 2 ** (d - rank) * self._inner**rank for rank in self._ranks)

    def _along(self, steps: np.ndarray, height_squared: Floats | int) -> Floats:
        """Points on a line from −1 to 1 that passes the centre at a given height; step −1 is −1.

        Equal angles at the centre, which eq. (26) to (29) solve for, are equal steps in arctan.
        """
        even = (2 * steps + 1 - self._inner) / (self._inner + 1)
        if not self.equal_angles:
            return even
        height = np.sqrt(height_squared)
        return height * np.tan(even * np.arctan2(1, height))

    def cell(self, rank: int, start: int, stop: int) -> Floats:
        """The free coordinates of some of a cell's inner points, a row of a face after another."""
        index = np.arange(start, stop)
        if rank == 0:
            return np.zeros((1, 0))
        if rank == 1:
            return self._along(index, self.dimension - 1)[:, None]
        row = self._along(index // self._inner, self.dimension - 1)
        return np.column_stack([self._along(index % self._inner, self.dimension - 2 + row**2), row])

    def products(self, axes: Floats, centre: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Pairs of matrices whose products, read in rows of d, are centre + z·axes for unit z.

        Cells that share their free axes differ only in signs, so one product fills them all.
        """
        d = self.dimension
        for rank in self._ranks:
            points, cells = self._inner**rank, 2 ** (d - rank)
            points_at_once = min(points, max(1, _BLOCK_VALUES // d**2))
            cells_at_once = max(1, _BLOCK_VALUES // (points * d)) if points_at_once == points else 1
            for free in combinations(range(d), rank):
                fixed_axes = np.delete(axes, free, axis=0)
                for cell in range(0, cells, cells_at_once):
                    signs = _signs(cell, min(cell + cells_at_once, cells), d - rank)
                    for start in range(0, points, points_at_once):
                        inner = self.cell(rank, start, min(start + points_at_once, points))
                        shrink = 1 / np.sqrt(d - rank + (inner**2).sum(axis=1, keepdims=True))
                        terms = np.empty((d - rank + 1, len(inner), d))
                        terms[:-1] = shrink * fixed_axes[:, None, :]
                        terms[-1] = (shrink * inner) @ axes[list(free)] + centre
                        yield signs, terms.reshape(len(terms), -1)

    @property
    def pseudo_uniformity(self) -> float:
        """The largest angle between neighbours in a row of a face, over the smallest: eq. (30)."""
        if self.fineness <= 2 or self.dimension == 1:
            return 1.0
        # Rows are widest in the middle of a face and narrowest on its edge.
        middle = self._along(np.array([self._inner // 2]), self.dimension - 1)[0]
        rows = [1.0] if self.dimension == 2 else [middle, 1.0]
        heights = (self.dimension - 2 + np.square(rows))[:, None]
        # Within a row, the same holds for the steps.
        starts = np.array([-1, (self._inner - 1) // 2])
        before, after = (
            np.arctan2(self._along(steps, heights), np.sqrt(heights))
            for steps in (starts, starts + 1)
        )
        return float((after - before).max() / (after - before).min())

    @property
    def reach_along_axis(self) -> float:
        """The largest coordinate of any point, once on the unit sphere."""
        rank, middle = self._ranks[-1], self._inner // 2
        index = middle * (self._inner + 1) if rank == 2 else middle
        inner = self.cell(rank, index, index + 1)
        return 1 / math.sqrt(self.dimension - rank + float((inner**2).sum()))


def _signs(start: int, stop: int, count: int) -> Floats:
    """Rows of ±1 in binary order with + first, and a last column of ones."""
    doubled = 2 * np.arange(start, stop)[:, None]
    return 1.0 - 2 * ((doubled >> np.arange(count, -1, -1)) & 1)


def contraction_ratio(dimension: int) -> float:
    """g(d) of eq. (24): the surface of the cube over that of the sphere inside it."""
    logarithm = dimension * math.log(2 / math.sqrt(math.pi)) + math.lgamma(1 + dimension / 2)
    return math.exp(logarithm) if logarithm < 709 else math.inf
