"""Laws, parsing, rules, the derivation, closed forms and LaTeX."""
