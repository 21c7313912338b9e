"""What names stand for: Greek letters, constants and the symbols in view."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import sympy as sp

from maxloss.symbolic.errors import MaxLossError, suggestion


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if letter.isupper() else name


GREEK = {letter: _greek_name(letter) for letter in "αβγδεζηθικλμνξοπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
CONSTANTS = {"pi": sp.pi, "oo": sp.oo, "inf": sp.oo, "EulerGamma": sp.EulerGamma}


def _loose(name: str) -> str:
    """The same for the spellings that print alike: x1 and x_1, lambda and SymPy's lamda."""
    return re.sub(r"(?<=[A-Za-z])_(?=\d)", "", name).replace("lamda", "lambda")


class Names:
    """The symbols in view. If `strict`, there are no others."""

    def __init__(self, symbols: Mapping[str, sp.Basic] | None, *, strict: bool) -> None:
        self.known = dict(symbols or {})
        self.strict = strict

    def find(self, name: str, *, typeset: bool = False) -> sp.Basic | None:
        """A known symbol. Typeset names do not show how their subscripts were typed."""
        if not typeset:
            return self.known.get(name)
        alike = [other for other in self.known if _loose(other) == _loose(name)]
        if len({self.known[other] for other in alike}) > 1:
            raise MaxLossError(f"{' and '.join(alike)} are typeset alike. Rename one, or use text.")
        return self.known[alike[0]] if alike else None

    def symbol(self, name: str, *, typeset: bool = False) -> sp.Basic:
        found = self.find(name, typeset=typeset)
        if found is not None:
            return found
        if name in CONSTANTS:
            return CONSTANTS[name]
        if self.strict:
            # SymPy prints Euler's number as E.
            if name in ("e", "E"):
                return sp.E
            raise self.unknown(name)
        return sp.Symbol(name)

    def base(self, name: str) -> sp.Basic:
        """What `name[i]` indexes."""
        found = self.known.get(name)
        if isinstance(found, sp.Indexed):
            return found.base
        if isinstance(found, sp.IndexedBase | sp.MatrixExpr):
            return found
        if self.strict:
            raise self.unknown(f"{name}[...]")
        return sp.IndexedBase(name if found is None else found)

    def unknown(self, name: str) -> MaxLossError:
        listed = ", ".join(sorted(self.known)) or "none"
        hint = suggestion(name, self.known)
        return MaxLossError(f"{name} is not a known symbol (known: {listed}).{hint}")

    @contextmanager
    def bound(self, name: str) -> Iterator[sp.Symbol]:
        """The variable of a sum or an integral, in view for the duration."""
        outer = self.known
        variable = outer.get(name)
        # In a claim, a parameter's sign must not carry over to a variable that hides it.
        if self.strict or not isinstance(variable, sp.Symbol):
            variable = sp.Symbol(name, real=True) if self.strict else sp.Symbol(name)
        self.known = outer | {name: variable}
        try:
            yield variable
        finally:
            self.known = outer
