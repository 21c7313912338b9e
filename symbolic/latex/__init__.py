"""Formulas, derivations and tables in LaTeX."""

from maxloss.symbolic.latex.printer import formula
from maxloss.symbolic.latex.proposition import derivation_latex

__all__ = ["derivation_latex", "formula"]
