"""Formulas compiled to straight-line programs that carry a bound on their own rounding error.

`sympy.lambdify` gives no warning when a formula cancels or overflows. These programs do, so the
points that floats cannot do are passed on to mpmath, and only those.
"""
