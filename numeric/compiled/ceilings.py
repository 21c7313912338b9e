"""E[exp(θL)] for a loss that rises to a finite limit far out, as tanh x does.

At a large θ only the gap below that limit counts, and rounding would swamp it as a difference.
"""

import sympy as sp

from maxloss.symbolic.analysis.growth import leading, limit, settled, y
from maxloss.symbolic.analysis.kinks import kinks, switches
from maxloss.symbolic.analysis.signs import Facts, Fork, under
from maxloss.symbolic.base.errors import UndecidedError
from maxloss.symbolic.base.nesting import UNEVALUATED, Expectation, Integral, Sum
from maxloss.symbolic.base.substitution import along
from maxloss.symbolic.base.symbols import Phi
from maxloss.symbolic.base.tidy import linear_terms

# Each odd function's distance from its limit, at a large positive argument.
_GAPS = {
    sp.tanh: lambda u: 2 * sp.exp(-2 * u) / (1 + sp.exp(-2 * u)),
    sp.erf: lambda u: 2 * Phi(-sp.sqrt(2) * u),
}


def _less_limit(shape: sp.Expr, x: sp.Symbol, value: sp.Expr) -> sp.Expr:
    """shape − value without the subtraction, as far as that is known."""
    if shape.func in _GAPS and abs(value) == 1:
        return -value * _GAPS[shape.func](value * shape.args[0])
    if isinstance(shape, Phi) and value == 1:
        return -Phi(-shape.args[0])
    numerator, denominator = shape.as_numer_denom()
    is_ratio = value != 0 and numerator.is_polynomial(x) and denominator.is_polynomial(x)
    return sp.expand(numerator - value * denominator) / denominator if is_ratio else shape - value


def _towards(loss: sp.Expr, x: sp.Symbol, side: int) -> tuple[sp.Expr, sp.Expr] | None:
    """The limit and the loss less that limit, if the loss comes up to it from below."""
    far = settled(along(loss, x, side * y))
    terms = [(w, s, limit(s)) for s, w in linear_terms(far, [y]).items()]
    if not all(value.is_finite for *_, value in terms) or not far.has(y):
        return None
    gap = sp.Add(*(w * _less_limit(shape, y, value) for w, shape, value in terms))
    if leading(gap).sign() >= 0:
        return None
    level, gap = sp.Add(*(w * value for w, _, value in terms)), along(gap, y, side * x)
    # SymPy may have simplified the formula for a positive y, so it serves on this side only.
    is_far = side * x > max([0, *(side * point for point in kinks(loss, x))])
    return level, sp.Piecewise((gap, is_far), (loss - level, True), evaluate=False)


def _has_only_kinks(loss: sp.Expr, x: sp.Symbol) -> bool:
    return all(set(linear_terms(switch, [x])) <= {x, sp.S.One} for switch in switches(loss))


def below_ceiling(total: sp.Expr, theta: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """c and another integral, sum or expectation, such that this one is exp(θc) times that."""
    unchanged, (function, *rest) = (sp.S.Zero, total), total.args
    if isinstance(total, Expectation):
        x, (lo, hi, _) = total.variable, total.law.support()
    else:
        x, lo, hi = total.limits[-1]
    factors = sp.Mul.make_args(function)
    tilts = [factor for factor in factors if factor.has(theta)]
    if len(tilts) != 1 or not isinstance(tilts[0], sp.exp):
        return unchanged
    exponent = linear_terms(tilts[0].exp, [theta])
    loss = exponent.pop(theta, sp.S.Zero)
    if loss.free_symbols != {x} or not set(exponent) <= {sp.S.One} or not _may_level_off(loss, x):
        return unchanged
    try:
        with under(Facts()):
            sides = (side for side, end in ((-1, lo), (1, hi)) if end == side * sp.oo)
            found = [pair for side in sides if (pair := _towards(loss, x, side))]
    except (Fork, UndecidedError):
        return unchanged
    if not found:
        return unchanged
    level, gap = max(found, key=lambda pair: float(pair[0]))
    tilt = sp.exp(theta * gap + exponent.get(sp.S.One, 0), evaluate=False)
    function = sp.Mul(tilt, *(factor for factor in factors if factor not in tilts))
    # SymPy's own kinds would pull the branches out of the integral.
    kind = {sp.Sum: Sum, sp.Integral: Integral}.get(total.func, total.func)
    return level, kind(function, *rest)


def _may_level_off(loss: sp.Expr, x: sp.Symbol) -> bool:
    """A quick test that spares most losses the limits."""
    shapes = set(linear_terms(loss, [x])) - {sp.S.One}
    is_unbounded = any(shape.is_polynomial(x) or isinstance(shape, sp.log) for shape in shapes)
    return not is_unbounded and _has_only_kinks(loss, x) and not loss.has(*UNEVALUATED)
