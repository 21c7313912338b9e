"""`derive` against sympy.stats.E(exp(θL)) on the reference cases, with SymPy's cache cleared."""

import json
import statistics
from collections.abc import Callable
from pathlib import Path

import sympy as sp
from sympy import stats
from sympy.core.cache import clear_cache
from timing import report, seconds

import maxloss as ml
from maxloss.symbolic.base.budget import attempt
from maxloss.symbolic.model import Model

CASES = json.loads((Path(__file__).parents[1] / "tests/data/cases.json").read_text())
PATIENCE = 10


def in_sympy_stats(model: Model) -> sp.Expr | None:
    """The loss in sympy.stats variables, if it has the laws."""
    variables: dict[sp.Symbol, sp.Expr] = {}
    for factor in model.factors:
        law, name = factor.law, factor.symbol.name
        if isinstance(law, ml.MultivariateNormal):
            joint = stats.MultivariateNormal(name, list(law.mean), list(map(list, law.cov)))
            variables |= {symbol: joint[i] for i, symbol in enumerate(factor.symbols)}
            continue
        if isinstance(law, ml.Discrete):
            masses = {value: sum(p for v, p in law.atoms() if v == value) for value in law.values}
            variable = stats.FiniteRV(name, masses)
        elif isinstance(law, ml.Density):
            x = sp.Symbol(name)
            variable = stats.ContinuousRV(x, law.density(x), sp.Interval(law.lo, law.hi))
        elif make := getattr(stats, type(law).__name__.replace("InverseGaussian", "Wald"), None):
            variable = make(name, *(argument.xreplace(variables) for argument in law.args))
        else:
            return None
        variables[factor.symbol] = variable
    return model.loss.xreplace(variables)


def cold(call: Callable[[], object]) -> float:
    """The best of three calls, or a single slow one."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 2:
        clear_cache()
        times.append(seconds(call))
    return min(times)


def peer_seconds(model: Model) -> float | None:
    """None unless SymPy finds a formula in time."""
    loss, found = attempt(PATIENCE, lambda: in_sympy_stats(model)), []
    if loss is None:
        return None
    time = cold(lambda: found.append(attempt(PATIENCE, lambda: stats.E(sp.exp(ml.theta * loss)))))
    if found[0] is None:
        return None
    # SymPy puts a formula first, and the integral after it for the θ at which that fails.
    formula = found[0].replace(sp.Piecewise, lambda first, *_: first.expr)
    return None if formula.has(sp.Integral, sp.Sum, stats.Expectation) else time


if __name__ == "__main__":
    # Imports and the grammar are paid for once in a process, by both sides.
    ml.derive("Abs(x) + y", ["x ~ Normal(1, 3)", "y ~ Gamma(5, 1)"])
    stats.E(sp.exp(ml.theta * stats.Normal("x", 1, 3)))
    own, both = [], []
    for case in CASES:
        own.append(cold(lambda case=case: ml.derive(case["loss"], case["laws"]).cgf))
        if (peer := peer_seconds(ml.derive(case["loss"], case["laws"]).model)) is not None:
            both.append((own[-1], peer))
    ours, theirs = map(statistics.median, zip(*both, strict=True))
    report(f"cases, of {len(CASES)}, that sympy.stats finishes within {PATIENCE} s", len(both))
    report("median seconds of derive on those", ours)
    report("median time of sympy.stats over that", theirs / ours, at_least=25)
    report("seconds of the slowest derive of all", max(own), at_most=3)
