"""Short names for subexpressions that are repeated, or too long for their place."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, count

import sympy as sp

from maxloss.symbolic.notation.arranging import Name, is_backwards
from maxloss.symbolic.symbols import theta
from maxloss.symbolic.tidy import derivative

theta_bar = sp.Symbol("theta_bar", positive=True)

# In nodes of the expression: for two occurrences, and for four or more.
_LEAST_SIZE, _LEAST_FREQUENT_SIZE = 14, 9
_FUNCTION_LETTERS, _CONSTANT_LETTERS = "ZGHR", "c"


def size(expr: sp.Basic) -> int:
    return sum(1 for _ in sp.preorder_traversal(expr))


def _parts(expr: sp.Basic) -> Iterator[sp.Basic]:
    """Every subexpression that holds no variable of a sum or an integral around it."""
    yield expr
    if not isinstance(expr, sp.Integral | sp.Sum | sp.Product | sp.MatrixExpr):
        for argument in expr.args:
            yield from _parts(argument)


def in_theta(expr: sp.Basic) -> sp.Basic:
    """Steps are stated in a θ of either sign, which prints like the positive one."""
    return expr.xreplace({s: theta for s in expr.free_symbols if str(s) == theta.name})


class Names:
    """Each name is defined once, where it is first used."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)
        self._names: dict[sp.Basic, Name] = {}
        self._meanings: dict[Name, sp.Basic] = {}
        self._defined: set[Name] = set()

    def free(self, letters: Iterable[str]) -> str:
        """The first of these letters that means nothing yet, or else one with a number."""
        letters = list(letters)
        numbered = (f"{letters[0]}_{n}" for n in count(1))
        name = next(n for n in chain(letters, numbered) if not self._is_taken(n))
        self._taken.add(name)
        return name

    def _is_taken(self, name: str) -> bool:
        return name in self._taken or name.replace("_", "") in self._taken

    def _spelling(self, expr: sp.Basic) -> str:
        meaning = self._written_out(expr)
        variables = meaning.free_symbols & {theta, theta_bar}
        if isinstance(expr, sp.LambertW) or not variables:
            return self.free("wvu" if isinstance(expr, sp.LambertW) else _CONSTANT_LETTERS)
        if (primitive := self._derivatives().get(meaning)) is not None:
            return primitive.name.replace("(", "′(")
        return self.free(_FUNCTION_LETTERS) + ("(θ)" if theta in variables else "(θ̄)")

    @property
    def functions(self) -> list[Name]:
        return [name for name in self._meanings if name.name.endswith(")")]

    def _derivatives(self) -> dict[sp.Basic, Name]:
        functions = (name for name in self._meanings if name.name[1:] == "(θ)")
        return {derivative(self._written_out(name), theta): name for name in functions}

    def _written_out(self, expr: sp.Basic) -> sp.Basic:
        while expr.has(Name) and (fuller := expr.xreplace(self._meanings)) != expr:
            expr = fuller
        return expr

    def name(self, expr: sp.Basic) -> Name:
        if expr not in self._names:
            name = Name(self._spelling(expr))
            self._names[expr], self._meanings[name] = name, expr
        return self._names[expr]

    def name_repeats(self, formulas: Iterable[sp.Basic], variables: set[sp.Basic]) -> None:
        """Name Lambert's W, and long sums and integrals, if they occur more than once."""
        formulas = list(formulas)
        for kinds in (sp.LambertW, sp.Add | sp.Integral | sp.Sum):
            shortened = [self.shortened(formula) for formula in formulas]
            parts = (part for whole in shortened for part in _parts(whole) if part != whole)
            counts = Counter(-p if is_backwards(p) else p for p in parts if isinstance(p, kinds))
            for part in sorted(counts, key=size, reverse=True):
                least = _LEAST_FREQUENT_SIZE if counts[part] > 3 else _LEAST_SIZE
                is_long = kinds is sp.LambertW or size(part) >= least
                is_whole = part.free_symbols.isdisjoint(variables) and not part.has(sp.Piecewise)
                if counts[part] > 1 and is_long and is_whole:
                    self.name(part)
                    for inner in _parts(part):
                        counts[inner] -= (counts[part] - 1) * (inner != part)
        for slope in self._derivatives():
            if size(slope) >= _LEAST_SIZE and any(slope in _parts(f) for f in formulas):
                self.name(slope)

    def shortened(self, expr: sp.Basic) -> sp.Basic:
        """The formula with the names given so far."""
        if expr in self._names:
            return self._names[expr]
        if not self._names or expr.is_Atom or isinstance(expr, sp.MatrixExpr):
            return expr
        if expr.is_Add and is_backwards(expr) and -expr in self._names:
            return -self._names[-expr]
        inner = self._within(expr)
        return self._names.get(inner, inner)

    def _within(self, expr: sp.Basic) -> sp.Basic:
        arguments = tuple(map(self.shortened, expr.args))
        return expr if arguments == expr.args else expr.func(*arguments)

    def at_root(self, expr: sp.Basic) -> sp.Basic:
        """The shortened formula at θ = θ̄."""
        expr, moved = self.shortened(expr), {theta: theta_bar}
        for name in expr.atoms(Name):
            if name.name.endswith("(θ)"):
                moved[name] = Name(name.name.replace("(θ)", "(θ̄)"))
        return expr.xreplace(moved)

    @contextmanager
    def defining(self, name: Name) -> Iterator[None]:
        """While its definition is written, a name must not stand for its own meaning."""
        names = self._names
        self._names = {meaning: other for meaning, other in names.items() if other != name}
        try:
            yield
        finally:
            self._names = names | self._names

    def undefined(self, formulas: Iterable[sp.Basic]) -> Iterator[tuple[Name, sp.Basic]]:
        """The definitions that these formulas still need."""
        used = {name for formula in formulas for name in formula.atoms(Name)}
        used |= {Name(name.name.replace("(θ̄)", "(θ)")) for name in used}
        for name, meaning in list(self._meanings.items()):
            if name in used and name not in self._defined:
                self._defined.add(name)
                yield name, (short := self._within(meaning))
                yield from self.undefined([short])
