"""Choosing between the lattice and sampling, for a family of integrands indexed by θ."""

import math

import numpy as np

from maxloss.numeric.arithmetic import Array
from maxloss.numeric.cubature.lattice import DEPTH, lattice_nodes
from maxloss.numeric.cubature.nodes import Integrand, Nodes
from maxloss.numeric.cubature.peaks import Peaks, find_peaks, ray_directions
from maxloss.numeric.cubature.sampling import Component, fit_mixture, sampled_nodes

MOST_LATTICE_DIMENSIONS = 4
_SAME_PROPOSAL = 0.05
"""Nearby values of θ share their sample points, so that the solver sees a smooth function."""


class Integrator:
    """A lattice of up to `most_nodes` points where that is enough, else `samples` points."""

    def __init__(
        self, dimension: int, most_nodes: int, samples: int, hints: Array | None = None
    ) -> None:
        self.dimension, self.samples = dimension, samples
        self.most_nodes = most_nodes if dimension <= MOST_LATTICE_DIMENSIONS else 0
        self._hints = hints
        self._steps: dict[float, Array] = {}
        self._mixtures: dict[float, list[Component]] = {}

    def nodes(
        self, integrand: Integrand, guides: int, reach: float, theta: float | None = None
    ) -> Nodes:
        """Peaks are sought within `reach` of the origin. `theta` names a member of the family."""
        if not self.dimension:
            origin = np.zeros((1, 0))
            return Nodes(origin, np.zeros(1), integrand(origin))
        if (known := _near(self._mixtures, theta)) is not None:
            return sampled_nodes(integrand, self._mixtures[known], self.samples)
        peaks = find_peaks(integrand, guides, ray_directions(self.dimension, self._hints), reach)
        peaks = Peaks(*(field[peaks.depths < DEPTH + 5] for field in peaks))
        if self.most_nodes and peaks.points.size:
            # Steps as fine as the narrowest peak, or the check on the error might not see it.
            steps = np.minimum(0.58 * peaks.widths[peaks.depths < DEPTH - 5].min(axis=0), 0.58)
            if (known := _near(self._steps, theta)) is not None:
                steps = np.minimum(steps, self._steps[known])
            found = lattice_nodes(integrand, guides, peaks.points, steps, self.most_nodes)
            if found is not None:
                if theta:
                    self._steps[theta] = found.steps
                return found
        mixture = fit_mixture(integrand, guides, peaks)
        if theta:
            self._mixtures[theta] = mixture
        return sampled_nodes(integrand, mixture, self.samples)


def _near(
    known: dict[float, Array] | dict[float, list[Component]], theta: float | None
) -> float | None:
    close = (other for other in known if theta and abs(math.log(theta / other)) < _SAME_PROPOSAL)
    return next(close, None)
