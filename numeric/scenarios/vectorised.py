"""A formula as a function of arrays, with NaN where it has no real value."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import special
from scipy.integrate import tanhsinh

from maxloss.numeric.formula import evaluate
from maxloss.numeric.scenarios.inputs import Floats
from maxloss.symbolic.errors import MaxLossError
from maxloss.symbolic.symbols import Phi

_INTEGRALS_AT_ONCE = 1024
_TERMS = 128

Values = dict[sp.Basic, Any]
Step = Callable[[Values], Any]


def _lambert(x: Floats, branch: float = 0) -> Floats:
    value = special.lambertw(x, int(branch))
    return np.where(value.imag == 0, value.real, np.nan)


def _chained(operation: Any) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


def _namesakes(library: Any, names: str) -> dict[Any, Callable[..., Any]]:
    return {getattr(sp, name): getattr(library, name) for name in names.split()}


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: _chained(np.add),
    sp.Mul: _chained(np.multiply),
    sp.Max: _chained(np.maximum),
    sp.Min: _chained(np.minimum),
    sp.Pow: np.power,
    sp.log: lambda x, base=np.e: np.log(x) / np.log(base),
    sp.Abs: np.abs,
    sp.ceiling: np.ceil,
    sp.Mod: np.mod,
    sp.Heaviside: np.heaviside,
    sp.LambertW: _lambert,
    sp.cot: lambda x: 1 / np.tan(x),
    sp.sec: lambda x: 1 / np.cos(x),
    sp.csc: lambda x: 1 / np.sin(x),
    sp.sech: lambda x: 1 / np.cosh(x),
    sp.sinc: lambda x: np.sinc(x / np.pi),
    sp.factorial: lambda x: special.gamma(x + 1),
    sp.loggamma: special.loggamma,
    sp.besseli: special.iv,
    sp.besselj: special.jv,
    sp.besselk: special.kv,
    sp.bessely: special.yv,
    sp.Ei: special.expi,
    Phi: special.ndtr,
    **_namesakes(np, "exp sign floor sin cos tan sinh cosh tanh"),
    **_namesakes(np, "asin acos atan atan2 asinh acosh atanh"),
    **_namesakes(special, "erf erfc erfi erfinv erfcinv gamma beta"),
}
_RELATIONS = {
    ">": np.greater,
    ">=": np.greater_equal,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def _condition(node: Any) -> Step:
    """1 or 0, or NaN where it compares something undefined."""
    if node in (sp.true, sp.false):
        return lambda _: float(bool(node))
    if isinstance(node, sp.Rel):
        sides, relation = (_step(node.lhs), _step(node.rhs)), _RELATIONS[node.rel_op]

        def compare(values: Values) -> Floats:
            left, right = (side(values) for side in sides)
            return np.where(np.isnan(left) | np.isnan(right), np.nan, relation(left, right))

        return compare
    if not isinstance(node, sp.And | sp.Or):
        return _condition(node.to_nnf(simplify=False))
    parts, decisive = list(map(_condition, node.args)), float(isinstance(node, sp.Or))

    def combine(values: Values) -> Floats:
        truths = np.array(np.broadcast_arrays(*(part(values) for part in parts)))
        return np.where((truths == decisive).any(axis=0), decisive, truths.max(axis=0))

    return combine


def _piecewise(node: sp.Piecewise) -> Step:
    branches = [(_step(value), _condition(when)) for value, when in reversed(node.args)]

    def choose(values: Values) -> Any:
        result: Any = np.nan
        for value, when in branches:
            holds = when(values)
            result = np.where(holds == 1, value(values), np.where(holds == 0, result, np.nan))
        return result

    return choose


def _pointwise(node: sp.Expr) -> Step:
    """Through mpmath, for what NumPy and SciPy lack."""
    symbols = list(node.free_symbols)

    def at(*point: float) -> float:
        if not np.isfinite(point).all():
            return np.nan
        return float(evaluate(node, dict(zip(symbols, map(sp.Rational, point), strict=True)), 16))

    return lambda values: np.vectorize(at, otypes=[float])(*(values[s] for s in symbols))


def _quadrature(node: sp.Integral) -> Step:
    """Many integrals at once. Those that do not converge go through mpmath."""
    *inner, (x, *ends) = node.limits
    symbols = sorted(node.free_symbols, key=str)
    integrand = _step(sp.Integral(node.function, *inner) if inner else node.function)
    limits, slow = list(map(_step, ends)), _pointwise(node)

    def heights(points: Floats, *columns: Floats) -> Floats:
        return integrand(dict(zip(symbols, columns, strict=True)) | {x: points}) + 0 * points

    def some(lo: Floats, hi: Floats, *columns: Floats) -> Floats:
        found = tanhsinh(heights, lo, hi, args=columns, minlevel=4, maxlevel=9, atol=1e-300)
        failed = ~(found.error <= 1e-8 * np.abs(found.integral)) & ~np.isnan([lo, hi]).any(0)
        if failed.any():
            found.integral[failed] = slow(
                {s: c[failed] for s, c in zip(symbols, columns, strict=True)}
            )
        return found.integral

    def integrate(values: Values) -> Floats:
        arrays = np.broadcast_arrays(
            *(end(values) for end in limits), *(values[s] for s in symbols)
        )
        rows = np.reshape(arrays, (len(arrays), -1))
        blocks = np.array_split(rows, 1 + rows.shape[1] // _INTEGRALS_AT_ONCE, axis=1)
        return np.concatenate([some(*block) for block in blocks]).reshape(arrays[0].shape)

    return integrate


def _series(node: sp.Sum) -> Step:
    """A sum to infinity, as of a counting law, until its terms have long been negligible."""
    (n, start, end), symbols = node.limits[0], sorted(node.free_symbols, key=str)
    term, first, last, slow = _step(node.function), _step(start), _step(end), _pointwise(node)

    def add(values: Values) -> Floats:
        lo, hi, *columns = np.broadcast_arrays(
            first(values), last(values), *(values[s] for s in symbols)
        )
        index = lo[..., None] + np.arange(_TERMS)
        terms = term({s: c[..., None] for s, c in zip(symbols, columns, strict=True)} | {n: index})
        terms = np.where(index <= hi[..., None], terms, 0)
        total, tail = terms.sum(axis=-1), np.abs(terms[..., -_TERMS // 4 :]).sum(axis=-1)
        failed = ~(tail < 1e-17 * np.abs(total)) & (hi >= lo + _TERMS) | np.isnan(total)
        if failed.any():
            total[failed] = slow({s: c[failed] for s, c in zip(symbols, columns, strict=True)})
        return total

    return add


def _step(node: sp.Expr) -> Step:
    if node.is_Symbol:
        return lambda values: values[node]
    if isinstance(node, sp.core.function.AppliedUndef):
        raise MaxLossError(f"The loss has the unknown function {node.func}.")
    if not node.free_symbols:
        constant = np.float64(node if node.is_Number else evaluate(node, {}, 17))
        return lambda _: constant
    if isinstance(node, sp.Piecewise):
        return _piecewise(node)
    if isinstance(node, sp.Integral) and len(node.limits[-1]) == 3:
        return _quadrature(node)
    if isinstance(node, sp.Sum) and len(node.limits) == 1:
        return _series(node)
    if node.func not in _ARRAY_FUNCTIONS:
        return _pointwise(node)
    function, arguments = _ARRAY_FUNCTIONS[node.func], list(map(_step, node.args))
    return lambda values: function(*(argument(values) for argument in arguments))


@lru_cache(maxsize=256)
def vectorised(expr: sp.Expr, symbols: tuple[sp.Symbol, ...]) -> Callable[..., Floats]:
    """Unlike `lambdify`, this leaves a branch on an undefined condition undefined."""
    step = _step(expr)

    def function(*columns: Floats) -> Floats:
        return step(dict(zip(symbols, columns, strict=True))) + np.zeros(np.shape(columns[0]))

    return function
