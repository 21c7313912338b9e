"""Special functions in floats, each with an allowance for its error.

SciPy states no error bounds. Each allowance is about twice the largest error found against mpmath,
and the tests repeat that measurement. Where SciPy was found wrong, the function declines.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

_ELEMENTARY, _SPECIAL, _ITERATED = 4, 400, 3000
_SERIES_TERMS, _MOST_ROUNDINGS = 140, 1e4
# Our own series is more accurate than SciPy's function, but too slow for more points than this.
_MOST_SERIES = 4096
_FRACTION_TERMS = 30
_STIRLING = (-1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


class Value(NamedTuple):
    """mid · exp(scale), with a relative error of so many roundings beside that of the scale."""

    mid: Any
    roundings: Any
    scale: Any = None
    declined: Any = False
    """Where the function exists, but floats are not to be trusted with it."""


def _with_allowance(function: Callable[..., Any], roundings: int) -> Callable[..., Value]:
    return lambda *arguments: Value(function(*arguments), roundings)


def _nonzero(value: Any) -> Any:
    """These functions are never zero, so a zero has underflowed."""
    return np.where(abs(value) > 1e-290, value, np.nan)


def _log_size(value: Any) -> Any:
    """A value computed as exp(x) carries |x| roundings for each one in x."""
    return abs(np.log(abs(value)))


def _kummer_series(a: Any, b: Any, z: Any) -> Value:
    """Term n carries five roundings for each of its n factors, and the rounding of b − a."""
    n = np.arange(_SERIES_TERMS)
    a, b, z = (np.asarray(argument)[..., None] for argument in (a, b, z))
    upper = np.where(z < 0, b - a, a)
    terms = np.cumprod((upper + n) / (b + n) * abs(z) / (n + 1), axis=-1)
    losses = np.where((z < 0) & (upper + n != 0), abs(upper / (upper + n)), 0)
    total = 1 + terms.sum(axis=-1)
    roundings = (1 + (abs(terms) * np.cumsum(5 + losses, axis=-1)).sum(axis=-1)) / abs(total)
    has_ended = (abs(terms[..., -1]) < 1e-20 * abs(total)) & (b[..., 0] > -_SERIES_TERMS / 2)
    has_ended &= (abs(z * (upper + n[-1]) / (b + n[-1])) < _SERIES_TERMS / 2)[..., 0]
    declined = ~(has_ended & (roundings < _MOST_ROUNDINGS))
    return Value(total, roundings + 8, np.minimum(z[..., 0], 0), declined)


def _confluent(a: Any, b: Any, z: Any) -> Value:
    """Kummer's transformation, M(a, b, z) = exp(z) M(b − a, b, −z), takes out the growth."""

    def turned_where(is_turned: Any) -> Any:
        value = special.hyp1f1(np.where(is_turned, b - a, a), b, np.where(is_turned, -z, z))
        return _nonzero(np.where((abs(z) < 1e6) & (abs(value) < 1e290), value, np.nan))

    value = turned_where(is_turned := z > 50)
    # Where b is large beside |z|, it is the other form that stays within the range of floats.
    if np.any(has_underflowed := np.isnan(value) & (abs(z) < 3 * b)):
        value = turned_where(is_turned := is_turned ^ has_underflowed)
    # In a series whose terms differ in sign, SciPy may lose every digit.
    is_one_signed = (b > 0) & (np.where(z > 0, a, b - a) > 0)
    # The transformation, ours or SciPy's, rounds b − a. That costs digits if it, or a, is small.
    conditioning = np.where(is_turned, abs(b / a), 0) + np.where(a == b, 0, abs(b / (b - a)))
    roundings = (
        np.where(abs(z) > 40, 1, 5) * _ITERATED + 16 * _log_size(value) + 32 * abs(b) + 128 * abs(a)
    )
    by_scipy = Value(
        value, roundings + 4 * conditioning, np.where(is_turned, z, 0.0), ~is_one_signed
    )
    if np.size(value) > _MOST_SERIES and np.all(is_one_signed):
        return by_scipy
    series = _kummer_series(a, b, z)
    return Value(
        *(np.where(series.declined, *pair)[()] for pair in zip(by_scipy, series, strict=True))
    )


def _bessel_roundings(order: Any, z: Any) -> Any:
    """Both kinds hold a factor (z/2)^order / Γ(order), or its inverse."""
    size = abs(order) * (np.log1p(abs(order)) + np.minimum(_log_size(z / 2), 750))
    # Until the expansion for large z takes over, a fractional order costs a long recurrence.
    is_iterated = (order != np.round(order)) & (z < 25)
    return np.where(is_iterated, _ITERATED, _SPECIAL / 2) + 8 * size


def _bessel_i(order: Any, z: Any) -> Value:
    value = special.ive(order, z)
    # A negative order adds a multiple of K to the I of the positive order, which may cancel.
    cancellation = np.fmax(abs(special.ive(abs(order), z) / value), 1) if np.any(order < 0) else 1
    roundings = _bessel_roundings(order, z) * cancellation
    # The multiple is sin(π·order), which has lost digits if the order is close to a whole number.
    gap = abs(order - np.round(order))
    roundings = roundings + np.where((order < 0) & (gap > 0), 4 * abs(order) / gap, 0)
    return Value(np.where(z == 0, value, _nonzero(value)), roundings, abs(z))


def _upper_fraction(s: Any, z: Any) -> Any:
    """Γ(s, z) over zˢ exp(−z), by Legendre's continued fraction. NaN where that is slow."""
    tail = 0.0
    for j in range(_FRACTION_TERMS, 0, -1):
        tail = j * (j - s) / (z + 2 * j + 1 - s - tail)
    return np.where(z > 2 * s + 100, 1 / (z + 1 - s - tail), np.nan)


def _lower_series(s: Any, z: Any) -> Any:
    """γ(s, z) over zˢ exp(−z). NaN where its series is slow."""
    total = 1.0
    for j in range(2 * _FRACTION_TERMS, 0, -1):
        total = 1 + total * z / (s + j)
    return np.where((z > 0) & (z < s / 2), total / s, np.nan)


def _incomplete_gamma(
    regularised: Callable[..., Any], far_out: Callable[..., Any]
) -> Callable[..., Value]:
    def function(s: Any, z: Any) -> Value:
        value, scale = _nonzero(regularised(s, z)), special.gammaln(s)
        roundings = _ITERATED + 4 * abs(s) * np.minimum(_log_size(z) + np.log1p(abs(s)), 750)
        if np.any(has_underflowed := np.isnan(value)):
            value = np.where(has_underflowed, far_out(s, z), value)
            scale = np.where(has_underflowed, s * np.log(z) - z, scale)
        return Value(value, roundings, scale, s <= 0)

    return function


def _gamma_ratio(z: Any, d: Any) -> Value:
    """Γ(z + d)/Γ(z). For large arguments, Stirling's two series are subtracted term by term."""

    def correction(u: Any) -> Any:
        return np.polyval(_STIRLING, 1 / u**2) / u

    near = (special.gammaln(z + d), special.gammaln(z))
    far = (z + d - 0.5) * np.log1p(d / z) + d * np.log(z) - d + correction(z + d) - correction(z)
    is_far = np.minimum(z, z + d) > 30
    roundings = 32 + 8 * np.where(is_far, abs(d) * (2 + _log_size(z)), abs(near[0]) + abs(near[1]))
    # z + d is rounded, which counts next to a pole.
    pole = np.minimum(np.round(z + d), 0)
    roundings = roundings + 2 * abs(z + d) / abs(z + d - pole)
    sign = np.where(is_far, 1, special.gammasgn(z + d) * special.gammasgn(z))
    return Value(sign, roundings, np.where(is_far, far, near[0] - near[1]))


def _expint(order: Any, z: Any) -> Value:
    # Above order 50, SciPy's expansion is wrong in its first digit for large z.
    declined = (order != np.round(order)) | (order < 0) | (order > 50)
    value = special.expn(np.where(declined, 1, order), z)
    return Value(_nonzero(value), _SPECIAL, declined=declined)


def _polygamma(order: Any, z: Any) -> Value:
    # Below zero the reflection formula cancels.
    return Value(special.polygamma(np.asarray(order, dtype=int), z), _SPECIAL, declined=z < 0)


def _gamma_modulus(real: Any, imaginary: Any) -> Value:
    """|Γ(real + i · imaginary)|."""
    logarithm = special.loggamma(real + 1j * imaginary)
    roundings = _SPECIAL + 8 * abs(logarithm)
    return Value(np.ones_like(logarithm.real), roundings, logarithm.real, real < 0)


def _lambert(z: Any, branch: Any = 0) -> Value:
    value = special.lambertw(z, np.asarray(branch, dtype=int))
    # SciPy loses digits near the branch point.
    return Value(np.where((value.imag == 0) & (z > -0.36), value.real, np.nan), _SPECIAL / 2)


IN_FLOATS: dict[str, Callable[..., Value]] = {
    **{
        name: _with_allowance(getattr(np, name), _ELEMENTARY)
        for name in [
            "sin",
            "cos",
            "tan",
            "tanh",
            "asin",
            "acos",
            "atan",
            "atan2",
            "asinh",
            "acosh",
            "atanh",
        ]
    },
    "log1p": _with_allowance(np.log1p, _ELEMENTARY),
    "expm1": lambda z: Value(-np.sign(z) * np.expm1(-abs(z)), _ELEMENTARY, np.maximum(z, 0)),
    "sinh": lambda z: Value(-np.sign(z) * np.expm1(-2 * abs(z)) / 2, _ELEMENTARY, abs(z)),
    "cosh": lambda z: Value((1 + np.exp(-2 * abs(z))) / 2, _ELEMENTARY, abs(z)),
    "Phi": lambda z: Value(np.ones_like(z), 8 + 2 * np.minimum(z, 0) ** 2, special.log_ndtr(z)),
    "erf": _with_allowance(special.erf, 2 * _ELEMENTARY),
    "erfi": lambda z: Value(2 / np.sqrt(np.pi) * special.dawsn(z), _SPECIAL, z * z),
    "erfinv": _with_allowance(special.erfinv, 4 * _ELEMENTARY),
    "gamma": lambda z: Value(
        special.gammasgn(z), 16 + abs(z) * (8 + _log_size(z)), special.gammaln(z)
    ),
    "gamma_ratio": _gamma_ratio,
    "gamma_modulus": _gamma_modulus,
    "polygamma": _polygamma,
    "besseli": _bessel_i,
    "besselk": lambda order, z: Value(special.kve(order, z), _bessel_roundings(order, z), -z),
    "expint": _expint,
    "uppergamma": _incomplete_gamma(special.gammaincc, _upper_fraction),
    "lowergamma": _incomplete_gamma(special.gammainc, _lower_series),
    "hyp1f1": _confluent,
    "LambertW": _lambert,
}
