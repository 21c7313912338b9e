"""Nested integrals and sums by the trapezoid rule, centred and scaled on the tilted peak.

In the coordinates of `Level` the integrand is analytic and decays at both ends, so the error
falls exponentially with the number of nodes, and every second and fourth node estimate it.
Floats find the peaks and the step. Only nodes that floats cannot give to the accuracy that their
weight asks for are evaluated in mpmath.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from maxloss.numeric.arithmetic import FLOATS, Array
from maxloss.verify.reference import integrand
from maxloss.verify.reference.formula import Points, compiled, converted
from maxloss.verify.reference.level import HANDOVER_ERROR, Level
from maxloss.verify.reference.moments import FLOAT_DIGITS, Job, Moments, group_starts, mixed
from maxloss.verify.reference.windows import STRETCH, Windows, locate

ROUGH = 1.5
"""The digits of an inner integral while the outer one is only looking for its peak."""
_LN10 = np.log(10)
_ROWS_AT_ONCE = 1000
_SHORT_SUM, _LONG_SUM = 128, 1500
_MOST_NODES = 100_000
_MOST_REFINEMENTS = 8


def integrate(level: Level, rows: Points, digits: Array, job: Job) -> Moments:
    """One integral for each of the outer points, to its own digits. NaN where that failed."""
    if rows.size > _ROWS_AT_ONCE:
        chunks = np.array_split(np.arange(rows.size), -(-rows.size // _ROWS_AT_ONCE))
        parts = [integrate(level, rows.extended(c, {}), digits[c], job) for c in chunks]
        return Moments.joined(parts)
    with np.errstate(all="ignore"):
        return _Integral(level, rows, digits, job).result()


class _Rule(NamedTuple):
    """The nodes of all windows, in runs whose lengths are multiples of four."""

    window: Array
    place: Array
    """The multiple of the step, or the term of a sum."""
    u: Array
    log_weight: Array


@lru_cache(maxsize=1 << 14)
def _unit_node(context: Any, step: float, place: float) -> tuple[Any, Any]:
    t = context.mpf(step) * place
    return context.sinh(t), context.ln(context.cosh(t) * step)


class _Integral:
    def __init__(self, level: Level, rows: Points, digits: Array, job: Job):
        self.level, self.rows, self.digits, self.job = level, rows, digits, job
        self.precise = rows.arithmetic != FLOATS
        self.floats = rows.moved(np.arange(rows.size), FLOATS) if self.precise else rows
        self.rough = bool(digits.max() <= ROUGH)
        self.counting = level.kind == "count"
        self.span = self.floats.at(compiled(level.span))[0]

    def result(self) -> Moments:
        level, arithmetic = self.level, self.rows.arithmetic
        windows, failed = self._windows()
        result = Moments.filled(self.rows.size, len(level.observed), -np.inf)
        result.log_mass[failed] = np.nan
        result = result.into(arithmetic)
        long = np.unique(windows.row[self._is_long(windows)])
        windows = windows.take(~np.isin(windows.row, long))
        if len(windows.row):
            rows, group = np.unique(windows.row, return_inverse=True)
            parts = self._converged(windows)
            result.put(
                rows, parts if len(rows) == len(group) else mixed(parts, group, arithmetic)[0]
            )
        if len(long):
            result.put(long, self._handed_over(long))
        return result

    def _windows(self) -> tuple[Windows, Array]:
        everything, span = np.arange(self.rows.size), self.span
        if self.counting and span.max() <= _SHORT_SUM:
            row = everything[span >= 0]
            zero = np.zeros(len(row))
            return Windows(row, zero, zero, zero, span[row], zero, zero), np.isnan(span)
        windows, failed = self._located(everything, careful=False)
        again = np.flatnonzero(failed)
        if len(again) and not self.rough:
            more, failed[again] = self._located(again, careful=True)
            windows = Windows(*map(np.concatenate, zip(windows, more, strict=True)))
            windows = windows.take(np.argsort(windows.row, kind="stable"))
        if self.counting:
            hi = np.minimum(windows.hi, span[windows.row])
            windows = windows._replace(lo=np.maximum(windows.lo, 0), hi=hi)
        return windows, failed

    def _located(self, chosen: Array, careful: bool) -> tuple[Windows, Array]:
        def sample(row: Array, u: Array) -> tuple[Array, Array, Array]:
            row = chosen[row]
            inside = (u >= 0) & (u <= self.span[row]) if self.counting else np.isfinite(u)
            points = self.floats.extended(row, {self.level.symbol: u})
            nodes = integrand.in_floats(self.level, points, self.job)
            if careful:
                doubtful = inside & (np.isnan(nodes.log_mass) | (nodes.log_mass_error > 0.1))
                integrand.mend(self.level, points, nodes, doubtful, self.job, np.zeros(len(u)))
            nodes.log_mass[~inside] = -np.inf
            nodes = self._with_children(nodes, points, np.full(len(u), ROUGH))
            return nodes.log_mass, nodes.log_mass_error, self._size(nodes)

        cutoff = _LN10 * self.digits[chosen] + 4
        fine = self.rows.size == 1 and not self.level.children
        windows, failed = locate(sample, self.level.kind, cutoff, fine)
        return windows._replace(row=chosen[windows.row]), failed

    def _size(self, nodes: Moments) -> Array:
        return self.job.order * np.log(np.minimum(np.abs(nodes.mean).sum(axis=1), 1e308))

    def _with_children(self, nodes: Moments, points: Points, digits: Array) -> Moments:
        for child in self.level.children:
            alive = np.flatnonzero(np.isfinite(converted(nodes.log_mass, FLOATS)))
            if len(alive):
                inner = integrate(child, points.extended(alive, {}), digits[alive], self.job)
                nodes = Moments(*(column.copy() for column in nodes))
                nodes.put(alive, nodes.take(alive).plus(inner))
        return nodes

    def _is_interior(self, windows: Windows) -> Array:
        """Whether a sum dies out before both its ends, so that it equals an integral."""
        interior = (windows.lo > 0) & (windows.hi < self.span[windows.row])
        return interior & self.level.is_smooth

    def _is_long(self, windows: Windows) -> Array:
        if not (self.counting and self.level.is_smooth):
            return np.zeros(len(windows.row), bool)
        many = windows.hi > (_SHORT_SUM if self.rough else _LONG_SUM)
        return many & (windows.lo == 0) & (windows.hi < self.span[windows.row])

    def _handed_over(self, long: Array) -> Moments:
        rows, count = self.rows.extended(long, {}), len(long)
        parts = [integrate(p, rows, self.digits[long], self.job) for p in self.level.handed_over]
        nodes = Moments.joined(parts).take(np.arange(2 * count).reshape(2, count).T.ravel())
        nodes.log_mass_error[:] += HANDOVER_ERROR
        return mixed(nodes, np.arange(count).repeat(2), rows.arithmetic)[0]

    def _converged(self, windows: Windows) -> Moments:
        digits = np.maximum(self.digits[windows.row] - windows.deficit / _LN10, ROUGH)
        in_floats = np.minimum(digits, FLOAT_DIGITS)
        windows = windows._replace(step=windows.step * np.minimum(0.8, 3.2 / in_floats))
        result, reached = self._refined(windows, in_floats, precise=False)
        if not self.precise:
            return result
        step = windows.step * np.clip(0.9 * reached / digits, 4 / digits, 1)
        return self._refined(windows._replace(step=step), digits, precise=True)[0]

    def _refined(self, windows: Windows, digits: Array, precise: bool) -> tuple[Moments, Array]:
        """Shorten the steps, in place, until each window has its digits."""
        result, reached, settled = self._summed(windows, digits, precise)
        for _ in range(0 if self.rough else _MOST_REFINEMENTS):
            todo = np.flatnonzero(~settled)
            if not len(todo):
                break
            windows.step[todo] *= np.clip(0.85 * reached[todo] / digits[todo], 0.35, 0.8)
            found, reached[todo], settled[todo] = self._summed(
                windows.take(todo), digits[todo], precise
            )
            result.put(todo, found)
        return result, reached

    def _rule(self, windows: Windows) -> tuple[_Rule, Array, Array]:
        """The nodes; each window's step; and whether it is an exact sum of every term."""
        scale = STRETCH * windows.width
        if self.counting:
            stride = 2 * np.floor((windows.step * scale - 1) / 2) + 1
            interior = self._is_interior(windows) & (stride > 1)
            step, first = np.where(interior, stride, 1), np.zeros(len(scale))
            last = np.floor((windows.hi - windows.lo) / step)
        else:
            # Few different steps, so that the precise nodes can be shared.
            step = 2 ** (np.floor(6 * np.log2(windows.step)) / 6)
            first = np.floor(np.arcsinh((windows.lo - windows.centre) / scale) / step)
            last = np.ceil(np.arcsinh((windows.hi - windows.centre) / scale) / step)
        feasible = last - first < (_LONG_SUM if self.rough else _MOST_NODES)
        counts = np.where(feasible, 4 * ((last - first) // 4 + 1), 4).astype(int)
        self.job.spend(int(counts.sum()))
        window = np.arange(len(counts)).repeat(counts)
        place = np.arange(len(window)) - (np.cumsum(counts) - counts - first)[window]
        padding, place = place > last[window], np.minimum(place, last[window])
        if self.counting:
            u, log_weight = windows.lo[window] + place * step[window], np.log(step)[window]
        else:
            t = place * step[window]
            u = windows.centre[window] + scale[window] * np.sinh(t)
            log_weight = np.log((scale * step)[window] * np.cosh(t))
        log_weight = np.where(feasible[window], np.where(padding, -np.inf, log_weight), np.nan)
        return _Rule(window, place, u, log_weight), step, self.counting & (step == 1)

    def _summed(
        self, windows: Windows, digits: Array, precise: bool
    ) -> tuple[Moments, Array, Array]:
        rule, step, exact = self._rule(windows)
        nodes = self._nodes(windows, rule, step, digits[rule.window], precise)
        result, sums = mixed(nodes, rule.window, self.rows.arithmetic if precise else FLOATS, 4)
        return _with_step_error(result, sums, exact, digits, self.job.order)

    def _nodes(
        self, windows: Windows, rule: _Rule, step: Array, digits: Array, precise: bool
    ) -> Moments:
        level, job, window = self.level, self.job, rule.window
        points = self.floats.extended(windows.row[window], {level.symbol: rule.u})
        raw = integrand.in_floats(level, points, job)
        own = integrand.weighted(raw, rule.log_weight)
        if not self.rough:
            doubtful = np.isnan(raw.log_mass) | ~np.isfinite(raw.mean_error).all(axis=1)
            integrand.mend(
                level, points, own, doubtful | (raw.log_mass_error > 0.1), job, rule.log_weight
            )
        nodes = self._with_children(own, points, np.full(len(window), ROUGH))
        if self.rough:
            return nodes
        needed, scale = self._needs(nodes, window, digits)
        if not precise:
            # Mend what cancellation has spoilt, though not the rounding of a large exponent.
            tolerance = 10 ** (4 - needed)
            doubtful = own.log_mass_error > np.maximum(
                1e3 * FLOATS.eps * np.abs(own.log_mass), tolerance
            )
            doubtful |= (own.mean_error > tolerance[:, None] * scale).any(axis=1)
            integrand.mend(level, points, own, doubtful & (needed > 0), job, rule.log_weight)
        redo = np.flatnonzero((needed > 0) & ((needed < FLOAT_DIGITS - 2) | (not precise)))
        if level.children and len(redo):
            wanted = np.clip(needed[redo], ROUGH + 1, FLOAT_DIGITS)
            nodes.put(redo, self._with_children(own.take(redo), points.extended(redo, {}), wanted))
        if not precise:
            return nodes
        tolerance = 10**-needed
        good = (nodes.mean_error <= tolerance[:, None] * (scale + np.abs(nodes.mean))).all(axis=1)
        good &= nodes.log_mass_error <= tolerance
        redo = np.flatnonzero(~good & (needed > 0))
        nodes = nodes.into(job.arithmetic)
        if len(redo):
            points, log_weight = self._precise_points(
                windows, _Rule(*(c[redo] for c in rule)), step
            )
            found = integrand.in_mpmath(level, points, raw.take(redo), scale[redo], job)
            found = found._replace(log_mass=found.log_mass + log_weight)
            nodes.put(redo, self._with_children(found, points, np.maximum(needed[redo], ROUGH + 1)))
        return nodes

    def _needs(self, nodes: Moments, window: Array, digits: Array) -> tuple[Array, Array]:
        """The digits that each node's weight asks for, and the typical size of the observables."""
        starts = group_starts(window)
        share = nodes.log_mass - np.fmax.reduceat(nodes.log_mass, starts)[window]
        weighted = share + self._size(nodes)
        importance = np.fmax(share, weighted - np.fmax.reduceat(weighted, starts)[window])
        scale = np.fmax.reduceat(np.exp(share)[:, None] * np.abs(nodes.mean), starts)[window]
        return digits + 0.5 + np.where(np.isnan(importance), 0, importance) / _LN10, scale

    def _precise_points(self, windows: Windows, rule: _Rule, step: Array) -> tuple[Points, Array]:
        arithmetic, window = self.job.arithmetic, rule.window
        if self.counting:
            start, stride = converted(windows.lo, arithmetic), converted(step, arithmetic)
            u, log_weight = (
                start[window] + stride[window] * rule.place,
                arithmetic.log(stride)[window],
            )
        else:
            unit, log_unit = np.frompyfunc(_unit_node, 3, 2)(
                arithmetic.context, step[window], rule.place
            )
            scale = converted(STRETCH * windows.width, arithmetic)
            u = converted(windows.centre, arithmetic)[window] + scale[window] * unit
            log_weight = arithmetic.log(scale)[window] + log_unit
        return self.rows.extended(windows.row[window], {self.level.symbol: u}), log_weight


def _with_step_error(
    result: Moments, sums: Array, exact: Array, digits: Array, order: int
) -> tuple[Moments, Array, Array]:
    """Add the errors of the step and of the cut-off tails. Also: digits reached, and if enough."""
    count, width = result.mean.shape
    a, b, c, d = sums.transpose(1, 0, 2)
    double = np.abs(converted(a - b + c - d, FLOATS))
    fourfold = 2 * np.hypot(converted(a - c, FLOATS), converted(b - d, FLOATS))
    spread = np.sqrt(np.abs(converted(result.cov, FLOATS).diagonal(axis1=1, axis2=2)))
    pairs = (spread[:, :, None] * spread[:, None, :]).reshape(count, width**2)
    scale = np.hstack([np.ones((count, 1)), spread, pairs])
    noise = [
        result.log_mass_error[:, None],
        result.mean_error,
        result.cov_error.reshape(pairs.shape),
    ]
    used = slice(1 + width if order == 1 else None)

    def places(gap: Array) -> Array:
        return -np.log10(np.clip(np.nan_to_num(gap / scale)[:, used].max(axis=1), 1e-300, 0.5))

    half, quarter = places(double), places(fourfold)
    # Halving the step squares the error; trust only as much of that as the last halving showed.
    reached = np.where(exact, np.inf, half * np.clip(half / quarter, 1, 1.8) - 0.5)
    is_noise = (double <= 4 * np.hstack(noise))[:, used].all(axis=1)
    error = 10**-reached + 10**-digits / 10
    result = result._replace(
        log_mass_error=result.log_mass_error + error,
        mean_error=result.mean_error + error[:, None] * spread,
        cov_error=result.cov_error + 10 * (error[:, None] * pairs).reshape(result.cov.shape),
    )
    failed = np.isnan(result.log_mass_error)
    return result, np.maximum(reached, 0.1), (reached >= digits) | is_noise | failed
