"""Real analysis of formulas: signs, roots, branches, growth, integrals and extremes."""
