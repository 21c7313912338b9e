"""An integrand at anchor + offset, with the anchor cancelled exactly wherever it would cancel."""

from functools import cache
from math import comb
from typing import Any

import sympy as sp

from maxloss.symbolic.base.nesting import UNEVALUATED
from maxloss.symbolic.base.symbols import theta

# SymPy's constructors would examine their arguments again, which is slow and finds nothing.
_LEFT_UNEVALUATED = (sp.Max, sp.Min, sp.Pow, sp.Function)
_MOST_EXPANDED = 4


class InertExp(sp.exp):
    """exp(u). In a product, SymPy's own would have its exponent examined again, at length."""

    @classmethod
    def eval(cls, u: sp.Expr) -> None:
        return None

    def as_base_exp(self) -> tuple[sp.Expr, sp.Expr]:
        return self, sp.S.One


class expm1(sp.Function):
    """exp(u) − 1."""


class log1p(sp.Function):
    """log(1 + u)."""


def shifted(integrand: sp.Expr, x: sp.Symbol, anchor: sp.Expr, offset: sp.Symbol) -> sp.Expr:
    @cache
    def varies(node: Any) -> bool:
        return node == x or any(map(varies, node.args))

    @cache
    def line(node: Any) -> tuple[sp.Expr, sp.Expr] | None:
        """The value at 0 and the slope, if the node is linear in x."""
        if node == x or not varies(node):
            return (sp.S.Zero, sp.S.One) if node == x else (node, sp.S.Zero)
        if node.is_Add and None not in (lines := list(map(line, node.args))):
            starts, slopes = zip(*filter(None, lines), strict=True)
            return sp.Add(*starts), sp.Add(*slopes)
        if node.is_Mul:
            (first, *others), fixed = sp.sift(node.args, varies, binary=True)
            if not others and (inner := line(first)) is not None:
                return sp.Mul(*fixed, inner[0]), sp.Mul(*fixed, inner[1])
        return None

    def at_anchor(node: sp.Expr) -> sp.Expr:
        return node.xreplace({x: anchor})

    def rise(node: sp.Expr) -> sp.Expr:
        """node(anchor + offset) − node(anchor), without that subtraction."""
        if (linear := line(node)) is not None:
            return linear[1] * offset
        if node.is_Add:
            return sp.Add(*map(rise, node.args))
        if (value := at_anchor(node)) == 0:
            return moved(node)
        if node.is_Mul:
            first, rest = node.as_two_terms()
            return rise(first) * moved(rest) + at_anchor(first) * rise(rest)
        if isinstance(node, sp.exp):
            return value * expm1(rise(node.exp))
        if node.is_Pow and node.exp.is_Integer and 1 < node.exp <= _MOST_EXPANDED:
            start, step, n = at_anchor(node.base), rise(node.base), int(node.exp)
            return sp.Add(*(comb(n, j) * start ** (n - j) * step**j for j in range(1, n + 1)))
        if node.is_Pow and not varies(node.exp) and (base := at_anchor(node.base)).is_positive:
            return value * expm1(node.exp * log1p(rise(node.base) / base))
        return moved(node) - value

    def is_singular_here(node: Any) -> bool:
        """Whether it is a power of a sum that vanishes at the anchor, as 1 − xᵃ does at 1."""
        if not (node.is_Pow and node.base.is_Add and not node.has(theta)):
            return False
        if node.exp.is_Integer or line(node.base) or node.base.has(sp.Piecewise, *UNEVALUATED):
            return False
        return bool(at_anchor(node.base) == 0)

    @cache
    def moved(node: Any) -> Any:
        if not varies(node):
            return node
        if isinstance(node, sp.Rel):
            gap = moved(node.lhs - node.rhs)
            return node.func(gap, 0, evaluate=not gap.free_symbols)
        if (linear := line(node)) is not None:
            return sp.expand_mul(linear[0] + linear[1] * anchor) + linear[1] * offset
        if is_singular_here(node):
            return rise(node.base) ** moved(node.exp)
        if isinstance(node, sp.exp):
            return InertExp(moved(node.exp), evaluate=False)
        if isinstance(node, _LEFT_UNEVALUATED) and not isinstance(node, sp.hyper):
            return node.func(*map(moved, node.args), evaluate=False)
        return node.func(*map(moved, node.args))

    return moved(integrand)
