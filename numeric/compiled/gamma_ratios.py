"""Γ(z + d)/Γ(z) for a huge z, where the logarithms of the two would cancel."""

import sympy as sp

from maxloss.numeric.compiled.program import IN_OTHER_TERMS

_IN_GAMMAS = (sp.factorial, sp.binomial, sp.beta)


class gamma_ratio(sp.Function):
    """Γ(z + d)/Γ(z), of z and d. It is known in floats only."""

    is_real = True


def with_gamma_ratios(summand: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """With each product's gamma functions of n paired off."""
    if summand.is_Add:
        return sp.Add(*(with_gamma_ratios(term, n) for term in summand.args))
    above: list[sp.Expr] = []
    below: list[sp.Expr] = []
    rest = []
    waiting = list(sp.Mul.make_args(summand))
    while waiting:
        base, power = (factor := waiting.pop()).as_base_exp()
        if not (base.has(n) and power in (1, -1)):
            rest.append(factor)
        elif isinstance(base, _IN_GAMMAS):
            waiting += sp.Mul.make_args(IN_OTHER_TERMS[type(base)](*base.args) ** power)
        elif isinstance(base, sp.gamma) and not (base.args[0] - n).has(n):
            (above if power == 1 else below).append(base.args[0])
        else:
            rest.append(factor)
    if not above or len(above) != len(below):
        return summand
    ratios = (gamma_ratio(z, top - z) for top, z in zip(above, below, strict=True))
    return sp.Mul(*rest, *ratios)
