"""The density of a law that is known by its cumulant function, such as a stable or a CGMY law.

f(x) = Im ∫ exp(Λ(t) − tx) dt / π, along a ray from a real point c into the upper half-plane. With c
at the saddle point, little cancels even in the far tails. The ray leans to where the integrand
oscillates least.
"""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import sympy as sp

from maxloss.numeric.base.arithmetic import FLOATS, Array
from maxloss.numeric.compiled.balls import Ball, Balls
from maxloss.numeric.compiled.program import Computed
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import Expectation, Integral
from maxloss.symbolic.laws import Law, Stable
from maxloss.symbolic.parsing.exact import to_expr

_ANGLES = np.exp(1j * np.radians([90, 85, 95, 78, 102, 65, 115, 45, 135]))
# The integrand is followed until it has fallen by this much in the logarithm.
_DEPTH = 40.0
# Along the ray, log r = s − exp(−s) up to a shift, so that the trapezoid rule ends soon near 0.
_FIRST_S, _NODES = -3.6, (128, 512, 2048)
_SCAN = np.arange(0.0, 30.0, 1.5)
_COARSE_ERROR = 1e-9
# Below this, the bound exp(Λ(c) − cx) on the tail stands in for the density.
_LEAST_LOG = -1e8
_MOST_KEPT = 200_000


def _in_the_half_plane(expr: sp.Expr, t: sp.Symbol) -> Callable[[Array], Array] | None:
    """A formula on the branch that continues it from the real line. None if that is unknown."""
    if expr == t or expr.is_number:
        return (lambda z: z) if expr == t else partial(lambda value, _: value, float(expr))
    if expr.is_Add or expr.is_Mul:
        parts = [part for arg in expr.args if (part := _in_the_half_plane(arg, t))]
        join = np.add if expr.is_Add else np.multiply
        is_whole = len(parts) == len(expr.args)
        return (lambda z: reduce(join, (part(z) for part in parts))) if is_whole else None
    if isinstance(expr, sp.log) and expr.has(sp.cos):
        return _log_of_cosine(expr.args[0], t)
    is_power = expr.is_Pow and expr.exp.is_number
    if not (is_power or isinstance(expr, sp.log)) or not expr.args[0].diff(t).is_number:
        return None
    start, slope = float(expr.args[0].subs(t, 0)), float(expr.args[0].diff(t))
    outer = partial(lambda power, z: z**power, float(expr.exp)) if is_power else np.log
    return lambda z: outer(start + slope * z)


def _log_of_cosine(expr: sp.Expr, t: sp.Symbol) -> Callable[[Array], Array] | None:
    """log(c·cos(w)^p) for a line w, on the branch that does not wind round the cosine's zeros."""
    factor, rest = expr.as_independent(t, as_Add=False)
    cosine, power = rest.as_base_exp()
    if not (isinstance(cosine, sp.cos) and power.is_number and cosine.args[0].diff(t).is_number):
        return None
    start, slope = float(cosine.args[0].subs(t, 0)), float(cosine.args[0].diff(t))

    def logarithm(z: Array) -> Array:
        w = 1j * np.sign(slope) * (start + slope * z)
        return np.log(float(factor)) + float(power) * (np.log((1 + np.exp(2 * w)) / 2) - w)

    return logarithm


class _Inversion:
    @np.errstate(all="ignore")
    def __init__(self, law: Law) -> None:
        t = sp.Dummy("t")
        cgf, domain = law.cgf(t), law.domain()
        # Far in a heavy tail, a location's share of the integrand would swamp the rest.
        self._location = 0.0
        if cgf is not None and isinstance(law, Stable):
            cgf, self._location = cgf - law.location * t, float(law.location)
        function = None if cgf is None else _in_the_half_plane(cgf, t)
        # A characteristic function that does not vanish at infinity belongs to a law with atoms.
        if function is None or domain is None or function(np.array(1e140j)).real > -_DEPTH / 2:
            raise UndecidedError(f"A nonlinear loss needs a density, and none was found for {law}.")
        self._cgf, self._domain = function, [float(end) for end in domain]
        terms = sp.Add.make_args(sp.expand_mul(cgf))
        self._constant = sum(abs(float(term)) for term in terms if term.is_number)
        self._known: dict[float, tuple[float, ...]] = {}

    def _saddle(self, x: Array) -> Array:
        """Where Λ′ = x, or the end of the domain that comes nearest. By bisection in asinh."""
        lo, hi = (np.full(x.shape, np.clip(np.arcsinh(end), -300, 300)) for end in self._domain)
        for _ in range(45 if self._domain[0] < self._domain[1] else 0):
            middle = np.sinh((lo + hi) / 2)
            step = 1e-8 * (abs(middle) + np.minimum(hi - lo, 1))
            is_below = self._cgf(middle + 1j * step).imag / step < x
            lo, hi = np.where(is_below, (lo + hi) / 2, lo), np.where(is_below, hi, (lo + hi) / 2)
        saddle = np.sinh((lo + hi) / 2)
        # A ray from just beside a branch point needs many more nodes than a ray from the point.
        for end in filter(np.isfinite, self._domain):
            cost = self._level(np.array(end)) - self._level(saddle) - (end - saddle) * x
            saddle = np.where(cost < 1, end, saddle)
        return saddle

    def _level(self, c: Array) -> Array:
        return self._cgf(c + 1e-300j).real

    def _exponent(self, x: Array, c: Array, moves: Array) -> Array:
        return self._cgf(c + moves) - self._level(c) - moves * x

    def _width(self, x: Array, c: Array) -> Array:
        """The log of the distance from c within which the integrand hardly changes."""
        lo, hi = np.full(x.shape, -690.0), np.full(x.shape, 690.0)
        for _ in range(11):
            is_near = abs(self._exponent(x, c, 1j * np.exp(middle := (lo + hi) / 2))) < 0.3
            lo, hi = np.where(is_near, middle, lo), np.where(is_near, hi, middle)
        return lo

    def _ray(self, x: Array, c: Array, width: Array) -> tuple[Array, Array]:
        """The direction, and the log of the ray's length in widths."""
        moves = np.exp(width + _SCAN)[:, None] * _ANGLES[:, None]
        exponents = self._exponent(x[:, None], c[:, None], moves)
        is_alive = ~(exponents.real + _SCAN < -_DEPTH)
        # What the integrand does beyond its first fall to nothing does not change the integral.
        lengths = np.logical_and.accumulate(is_alive, axis=2).sum(axis=2)
        last = np.take_along_axis(exponents, np.minimum(lengths, len(_SCAN) - 1)[..., None], 2)[
            ..., 0
        ]
        rise = np.where(np.arange(len(_SCAN)) < lengths[..., None], exponents.real, 0).max(axis=2)
        turns = abs(last.imag) / np.maximum(-last.real, 1e-300)
        costs = np.nan_to_num(np.log1p(turns) + rise + 100 * (lengths == len(_SCAN)), nan=np.inf)
        best = costs.argmin(axis=1)
        length = np.minimum(lengths[np.arange(len(best)), best], len(_SCAN) - 1)
        return _ANGLES[best, None], _SCAN[length, None]

    def _along(self, x: Array, c: Array, start: Array, length: Array, size: int) -> Array:
        """The integral over exp(Λ(c) − cx), its rounding error, and the coarser rule's error."""
        step = (length + 1 - _FIRST_S) / size
        s = _FIRST_S + step * np.arange(size + 1)
        moves = start * np.exp(s - np.exp(-s))
        weights = moves * (1 + np.exp(-s)) * step / np.pi
        rise, fall = self._cgf(c + moves) - self._level(c), -moves * x
        terms = weights * np.exp(rise + fall)
        # Far in a heavy tail, leave out exp(−(t − c)x), whose integral is real and much larger.
        is_far = (fall[:, -1:].real < -_DEPTH) & (abs(rise[:, -1:]) < 1)
        sizes = abs(terms) * (abs(self._level(c)) + self._constant + abs(rise))
        terms = np.where(is_far, weights * np.expm1(rise) * np.exp(fall), terms)
        rounding = 4 * FLOATS.eps * (sizes + abs(terms) * (1 + abs(fall))).sum(axis=1)
        coarse = abs(terms[:, ::2].sum(axis=1) - terms[:, 1::2].sum(axis=1))
        total = abs(terms).sum(axis=1)
        # Halving the step nearly squares the error. The last term shows a ray that is too short.
        error = rounding + coarse * np.sqrt(coarse / total) + size * abs(terms[:, -1])
        return np.array([terms.sum(axis=1).imag, error, coarse / total])

    def _computed(self, x: Array) -> Array:
        """Rows of mid, rad and scale."""
        x = x - self._location
        x, c = x[:, None], self._saddle(x)[:, None]
        width, scale = self._width(x, c), self._level(c) - c * x
        found = np.array([np.full(len(x), 0.5), np.full(len(x), 0.5), (scale + width)[:, 0]])
        left = np.flatnonzero(scale > _LEAST_LOG)
        direction, length = self._ray(x[left], c[left], width[left])
        for size in _NODES:
            start = direction * np.exp(width[left])
            mid, rad, coarse = self._along(x[left], c[left], start, length, size)
            unit = abs(start[:, 0])
            rounding = 4 * FLOATS.eps * abs(mid) * (abs(c * x) + abs(scale) + abs(width))[left, 0]
            found[:2, left] = mid / unit, (rad + rounding) / unit
            again = coarse > _COARSE_ERROR
            left, direction, length = left[again], direction[again], length[again]
        return found.T

    def __call__(self, x: Array) -> Array:
        """The panels of a quadrature, and so these points, mostly stay the same for all θ."""
        points = x.ravel().tolist()
        known = self._known if len(self._known) < _MOST_KEPT else {}
        if new := list({p for p in points if abs(p) < np.inf}.difference(known)):
            known.update(zip(new, map(tuple, self._computed(np.array(new))), strict=True))
        self._known = known
        return np.array([known.get(p, (0.0, 0.0, 0.0)) for p in points]).T.reshape(3, *x.shape)


_inversion = lru_cache(maxsize=16)(_Inversion)


def _density(law: Law, symbols: list[sp.Symbol], balls: Balls, *arguments: Ball) -> Ball:
    *columns, x = np.broadcast_arrays(*(np.atleast_1d(balls.plain(a).mid) for a in arguments))
    found, rows = np.zeros((3, len(x))), np.array(columns).reshape(len(columns), len(x)).T
    for row in np.unique(rows, axis=0) if columns else rows[:1]:
        values = dict(zip(symbols, map(to_expr, row), strict=True))
        here, own = (rows == row).all(axis=1), law.map(partial(_replaced, values))
        found[:, here] = _inversion(own)(x[here])
    return Ball(*found)


def _replaced(values: dict[sp.Symbol, sp.Expr], expr: Any) -> sp.Expr:
    return sp.S(expr).xreplace(values)


def as_integral(expr: Expectation) -> sp.Expr:
    """The expectation as an integral against the inverted density. It works in floats only."""
    law, x = expr.law, expr.variable
    symbols = sorted(law.free_symbols, key=sp.default_sort_key)
    operation = staticmethod(partial(_density, law, symbols))
    density = type("InvertedDensity", (Computed,), {"operation": operation})
    return Integral(expr.function * density(*symbols, x), (x, *law.support()[:2]))
