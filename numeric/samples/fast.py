"""Large samples in one pass.

A summary of the data puts θ within a few percent of the root. One pass there yields ten tilted
moments, and with them Λ at every θ nearby, from a Taylor series whose remainder is bounded.
Whatever this cannot give to full accuracy is left to `Atoms`.
"""

import math
from bisect import bisect, insort
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from maxloss.numeric.arithmetic import Array
from maxloss.numeric.interface import Landmarks, Tilt
from maxloss.numeric.roots import find_worst
from maxloss.numeric.samples.atoms import BLOCK, EPS, Atoms

_SUMMARY_SIZE = 4096
_SUMMARISED_FROM = 8 * _SUMMARY_SIZE
_HALF_ORDER = 5
_REMAINDER = 1e-13
_LEAST_ENTROPY = 1e-3
"""Below this, plain sums lose more than three digits of the entropy."""
_LARGEST_EXPONENT = 300.0
_BY_THETA = attrgetter("theta")

Values = tuple[float, float, float, float, float, float]
"""The fields of a `Tilt` at one θ."""


class Expansion(NamedTuple):
    """E[exp(y)·y^j] for j = 0, 1, ..., where y = θ(L − centre)."""

    theta: float
    centre: float
    moments: list[float]


class FastAtoms:
    """The same numbers as `Atoms` gives, sooner."""

    def __init__(self, atoms: Atoms) -> None:
        self.atoms = atoms
        self._expansions: list[Expansion] = []
        self._centres = {0.0: atoms.mean}
        """The tilted mean at some values of θ, roughly."""

    @cached_property
    def _summary(self) -> "FastAtoms | None":
        """The largest values as they are, and an evenly spaced choice for all the others."""
        values = self.atoms.values
        if values.size < _SUMMARISED_FROM:
            return None
        picks = slice(None, None, values.size // _SUMMARY_SIZE | 1)
        chosen = np.array(values[picks])
        rank = chosen.size - max(chosen.size * _SUMMARY_SIZE // values.size, 8)
        cut = np.partition(chosen, rank)[rank]
        tail = np.flatnonzero(values > cut)
        if tail.size > values.size // 4:
            return None
        probs = self.atoms.probs
        bulk, tail_probs = probs[picks][chosen <= cut], probs[tail]
        if not (bulk.all() and tail_probs.all() and tail_probs.sum() < 0.99):
            return None
        weights = np.concatenate([bulk * ((1 - tail_probs.sum()) / bulk.sum()), tail_probs])
        return FastAtoms(Atoms(np.concatenate([chosen[chosen <= cut], values[tail]]), weights))

    @cached_property
    def _spread(self) -> float:
        return (self._summary and self._summary.atoms.spread) or self.atoms.spread

    def landmarks(self) -> Landmarks:
        atoms = self.atoms
        return Landmarks(atoms.mean, self._spread, math.inf, atoms.top, atoms.k_max)

    def start(self, k: Array) -> Array:
        guess = np.sqrt(2 * k) / self._spread
        if self._summary is None:
            return guess
        roots = find_worst(self._summary, k)
        usable = np.isfinite(roots.theta)
        self._centres |= zip(roots.theta[usable], roots.max_loss[usable], strict=True)
        return np.where(usable, roots.theta, guess)

    def tilt(self, theta: Array, rows: Array | None = None) -> Tilt:
        if theta.size > 4 and self.atoms.values.size < 200:
            return self.atoms.tilt(theta)
        found = [self._at(value) for value in theta.tolist()]
        if None in found:
            hard = [i for i, values in enumerate(found) if values is None]
            for i, *values in zip(hard, *self.atoms.tilt(theta[hard]), strict=True):
                found[i] = tuple(values)
        return Tilt(*np.array(found).T)

    def _at(self, theta: float) -> Values | None:
        place = bisect(self._expansions, theta, key=_BY_THETA)
        for expansion in self._expansions[max(place - 1, 0) : place + 1]:
            if values := self._continued(expansion, theta):
                return values
        nearest = min(self._centres, key=lambda known: abs(known - theta))
        centre = float(self._centres[nearest])
        if not nearest:
            centre = min(centre + theta * self._spread * self._spread, self.atoms.top)
        if theta * (self.atoms.top - centre) > _LARGEST_EXPONENT:
            return None
        if theta * (self.atoms.top - self.atoms.bottom) < math.sqrt(8 * _LEAST_ENTROPY):
            return None  # by Hoeffding's lemma, the entropy is too small
        expansion = self._expand(theta, centre)
        if self._summary:
            insort(self._expansions, expansion, key=_BY_THETA)
        return self._continued(expansion, theta)

    def _expand(self, theta: float, centre: float) -> Expansion:
        atoms = self.atoms
        half = _HALF_ORDER if self._summary else 2
        powers = np.empty((half + 1, min(BLOCK, atoms.values.size)))
        powers[0] = 1
        sums = np.empty((-(-atoms.values.size // BLOCK), 2 * half + 1))
        rows, terms = list(powers), np.empty(powers.shape[1])
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            for block, total in zip(atoms.blocks(), sums, strict=True):
                values = atoms.values[block]
                if values.size < terms.size:
                    powers, terms = powers[:, : values.size], terms[: values.size]
                    rows = list(powers)
                exponent = np.subtract(values, centre, out=rows[1])
                exponent *= theta
                np.exp(exponent, out=terms)
                if atoms.weights is not None:
                    terms *= atoms.probs[block]
                for order in range(2, half + 1):
                    np.multiply(rows[order - 1], exponent, out=rows[order])
                np.dot(powers, terms, out=total[: half + 1])
                terms *= rows[half]
                np.dot(powers[1:], terms, out=total[half + 1 :])
            moments = sums.sum(axis=0) / (atoms.values.size if atoms.weights is None else 1)
        return Expansion(theta, centre, moments.tolist())

    def _continued(self, expansion: Expansion, theta: float) -> Values | None:
        """The tilt at θ, if the expansion gives it to full accuracy."""
        origin, centre, moments = expansion
        ratio, step, order = theta / origin, (theta - origin) / origin, len(moments) - 1
        reach = (theta - origin) * ((self.atoms.top if step > 0 else self.atoms.bottom) - centre)
        if not (abs(step) < 0.5 and reach < _LARGEST_EXPONENT and 1e-150 < moments[0] < math.inf):
            return None
        sums, remainder = moments[:4], 0.0
        if step:
            factors = [step**j / math.factorial(j) for j in range(order)]
            sums = [
                sum(m * f for m, f in zip(moments[i:], factors, strict=False)) for i in range(4)
            ]
            remainder = abs(factors[-1]) * moments[-1] * math.exp(abs(reach))
        if not (sums[0] > 0 and math.isfinite(sums[3])):
            return None
        first, second, third = (sums[j] / sums[0] * ratio**j for j in (1, 2, 3))
        level, slope = math.log(sums[0]), second - first * first
        entropy, remainder = first - level, remainder / sums[0]
        is_accurate = remainder <= _REMAINDER * min(slope, 1) and slope > 1e-3 * second
        if not (is_accurate and entropy > _LEAST_ENTROPY):
            return None
        mean, bend = centre + first / theta, third - first * (3 * slope + first * first)
        error = 16 * EPS * (1 + abs(level) + math.sqrt(second)) + remainder
        return mean, entropy, slope, bend, error / theta + EPS * abs(mean), error
