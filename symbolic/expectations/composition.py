"""The domain of Σ Λᵢ(aᵢ(t)), from the domains of the Λᵢ."""

from collections.abc import Callable, Sequence

import sympy as sp

from maxloss.symbolic.analysis.growth import limit_at
from maxloss.symbolic.analysis.implicit import Root
from maxloss.symbolic.analysis.roots import sign_changes
from maxloss.symbolic.analysis.signs import compare, known_sign, resolve
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.symbols import size, t
from maxloss.symbolic.base.tidy import compact, exponential
from maxloss.symbolic.expectations.boundary import Boundary, nearest

_COMPOSITION = (
    "A composition of cumulant functions is finite where the inner one is, and takes a value in "
    "the outer one's domain."
)


def _first_crossing(
    rate: sp.Expr, level: sp.Expr, limit: sp.Expr, last_value: sp.Expr | None
) -> sp.Expr | None:
    """Where `rate` first reaches a level above 0. It is convex, or Λ would not be."""
    if level == 0:
        slope = known_sign(rate)
        if slope is None:
            raise UndecidedError("a heavy tail meets a coefficient of unknown sign")
        return sp.S.Zero if slope > 0 else None
    gap = (
        exponential(rate) - sp.exp(level)
        if rate.has(sp.log) and level.has(sp.log)
        else rate - level
    )
    exponentials = {e.exp.diff(size) for e in gap.atoms(sp.exp) if e.has(size)}
    if len(exponentials) <= 2 and last_value is None:
        try:
            crossings = sign_changes(gap, size, sp.S.Zero, limit)
            return compact(crossings[0]) if crossings else None
        except UndecidedError:
            pass
    if compare(limit_at(rate, size, limit, 1) if last_value is None else last_value, level) <= 0:
        return None
    z = sp.Dummy("z", positive=True)
    return Root(gap.xreplace({size: z}), z, 0, limit)


def composed_boundary(
    inner: Boundary,
    layers: Sequence[tuple[sp.Expr, Callable[[int], Boundary]]],
    side: int,
    last_value: sp.Expr | None = None,
) -> Boundary:
    """`inner` is the end of the aᵢ's own domain; each layer is aᵢ with the ends for Λᵢ.

    `last_value` is the limit there of a single aᵢ, where its formula does not show it.
    """
    if inner.reach == 0:
        return inner.because("composition", _COMPOSITION)
    crossings, used = [], [inner]
    for rate, outer in layers:
        rate = resolve(rate).xreplace({t: side * size})
        for direction in (d for d in (1, -1) if not (d * rate).is_nonpositive):
            used.append(end := outer(direction))
            if end.reach != sp.oo:
                last = last_value if direction > 0 else None
                crossing = _first_crossing(direction * rate, end.reach, inner.reach, last)
                crossings += [] if crossing is None else [Boundary(crossing, end.steep)]
    # Crossings lie inside the inner domain.
    first = crossings[0] if len(crossings) == 1 else nearest(crossings) if crossings else inner
    return Boundary(*first[:2]).after(used).because("composition", _COMPOSITION)
