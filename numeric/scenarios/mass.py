"""Radius and probability mass under a normal or a Student t (Flood and Korenko, eq. 8 and 9).

Radii here are against the dispersion matrix, and `degrees` is None for the normal law.
"""

import math

from scipy import special


def radius_of_mass(inside: float, outside: float, size: int, degrees: float | None) -> float:
    """Takes the mass and its complement, because only the smaller is accurate."""
    half = size / 2
    if degrees is None:
        if inside < outside:
            return math.sqrt(2 * special.gammaincinv(half, inside))
        return math.sqrt(2 * special.gammainccinv(half, outside))
    # r²/(ν + r²) has a beta law.
    if inside < outside:
        share = special.betaincinv(half, degrees / 2, inside)
        rest = special.betainccinv(degrees / 2, half, inside)
    else:
        share = special.betainccinv(half, degrees / 2, outside)
        rest = special.betaincinv(degrees / 2, half, outside)
    return math.sqrt(degrees * float(share) / float(rest)) if rest else math.inf


def mass_of_radius(radius: float, size: int, degrees: float | None) -> tuple[float, float]:
    """The mass inside, and the mass outside."""
    half, square = size / 2, radius * radius
    if degrees is None:
        return float(special.gammainc(half, square / 2)), float(special.gammaincc(half, square / 2))
    if square < degrees:
        arguments = (half, degrees / 2, square / (degrees + square))
        return float(special.betainc(*arguments)), float(special.betaincc(*arguments))
    arguments = (degrees / 2, half, degrees / (degrees + square))
    return float(special.betaincc(*arguments)), float(special.betainc(*arguments))
