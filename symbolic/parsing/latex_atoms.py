"""The parts of a LaTeX formula that mean the same whatever follows them."""

from typing import Any

import sympy as sp
from lark import Token

from maxloss.symbolic.parsing import functions
from maxloss.symbolic.parsing.builder import Builder, Node
from maxloss.symbolic.parsing.latex_factors import Factor, bare, subscript_parts
from maxloss.symbolic.parsing.names import Names
from maxloss.symbolic.parsing.syntax import Misread

_ENCLOSING = {"|": "Abs", r"\lvert": "Abs", r"\lfloor": "floor", r"\lceil": "ceiling"}


class AtomBuilder(Builder):
    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.indices: list[str] = []
        """The indices of the sums that enclose the place being read."""
        self.free_letters: set[str] = set()

    def spelling(self, factor: Factor) -> str | None:
        """The name of a letter with its primes and subscript, as text would have it."""
        parts = [] if factor.subscript is None else subscript_parts(factor.subscript)
        if parts is None:
            return None
        # In a sum that is written out, p_i is p_1, then p_2.
        values = (self.names.known[part] if part in self.indices else part for part in parts)
        subscript = "".join(map(str, values))
        name = str(factor.token) + "_prime" * factor.primes
        return f"{name}_{subscript}" if subscript else name

    def symbol(self, factor: Factor) -> Any:
        token, names = factor.token, self.names
        name = self.spelling(factor)
        parts = [] if factor.subscript is None else subscript_parts(factor.subscript) or []
        self.free_letters |= {str(token), *parts} - set(self.indices)
        if name == "e":
            return self._euler(factor)
        if name == "gamma_E" and names.find(name, typeset=True) is None:
            return sp.EulerGamma
        stem = str(token) + "_prime" * factor.primes
        if factor.subscript is not None and (
            names.is_indexed(stem) or (not names.strict and self._holds_index(factor.subscript))
        ):
            if isinstance(names.base(stem), sp.MatrixExpr):
                raise Misread(f"{stem} is a matrix symbol. Give this formula in SymPy.", token)
            return names.base(stem)[tuple(map(self.value, factor.subscript.children))]
        if name is None:
            raise Misread("this subscript is neither part of a name nor an index.", token)
        try:
            return names.symbol(name, typeset=True)
        except ValueError as error:
            raise Misread(str(error), token) from None

    def _holds_index(self, subscript: Node) -> bool:
        running = [name for name in self.indices if self.names.known[name].is_Symbol]
        return any(subscript.scan_values(lambda value: value in running))

    def _euler(self, factor: Factor) -> sp.Expr:
        if factor.token.type == "UPRIGHT" or "e" not in self.names.known:
            return sp.E
        if self.names.strict and factor.exponent is not None:
            cause = r"e is a symbol of the model, so e^ is ambiguous. Write \exp(x), or (e)^2."
            raise Misread(cause, factor.token)
        return self.names.known["e"]

    def marked(self, value: Any, factor: Factor) -> Any:
        """`value` under the powers and other marks of `factor`."""
        for mark in factor.marks:
            sign, value = mark.children[0], self.as_value(value, mark)
            if sign.type == "SUPER":
                value = functions.power(value, self._exponent(mark.children[1]))
            elif sign.type == "BANG":
                value = functions.apply("factorial", [value])
            elif sign.type == "PERCENT" and factor.kind == "number":
                value = value / 100
            elif sign.type == "POSITIVE_PART" and factor.encloses:
                value = functions.apply("Max", [value, sp.S.Zero])
            else:
                raise Misread(f"'{sign}' is not expected here.", sign)
        return value

    def _exponent(self, node: Node) -> sp.Expr:
        inner = bare(node)
        if inner.data == "bracket" and inner.children[0] == "(" and len(inner.children) == 2:
            if bare(inner.children[1]).data in ("number", "letter"):
                raise Misread(
                    "^{(n)} may be a label or a derivative. For a power, write ^{n}.", node
                )
        elif inner.data == "letter" and inner.children[0] == "T" and "T" not in self.names.known:
            raise Misread("a transpose cannot be read. Write vectors out in components.", node)
        return self.value(node)

    def _bracket(self, opening: Token, *rows: Node) -> Any:
        if len(rows) > 1 or not rows[0].children:
            raise Misread("this bracket must hold one formula.", opening)
        entries = rows[0].children
        if opening in _ENCLOSING:
            return functions.apply(_ENCLOSING[opening], [*map(self.value, entries)])
        built = tuple(map(self.build, entries))
        if len(built) == 1:
            return built[0]
        return sp.And(*built) if all(map(functions.is_condition, built)) else built

    def _braces(self, inner: Node) -> Any:
        return self.build(inner)

    def _fraction(self, above: Node, below: Node) -> sp.Expr:
        return functions.multiply([self.value(above), functions.reciprocal(self.value(below))])

    def _binomial(self, above: Node, below: Node) -> sp.Expr:
        return functions.apply("binomial", [self.value(above), self.value(below)])

    def _root(self, inner: Node) -> sp.Expr:
        return functions.apply("sqrt", [self.value(inner)])

    def _nth_root(self, opening: Token, index: Node, inner: Node) -> sp.Expr:
        return functions.apply("root", [self.value(inner), self.value(index)])

    def _cases(self, *cases: Node) -> sp.Expr:
        pairs = [
            (self.value(value), sp.true if isinstance(when, Token) else self.condition(when))
            for value, when in (case.children for case in cases)
        ]
        return functions.defined(sp.Piecewise(*pairs), "this list of cases")

    def _matrix(self, *rows: Node) -> tuple[Any, ...]:
        cells = [tuple(map(self.value, row.children)) for row in rows]
        if len(cells) == 1 or all(len(row) == 1 for row in cells):
            return tuple(cell for row in cells for cell in row)
        return tuple(cells)

    def _integral(self, sign: Token, *parts: Node) -> sp.Expr:
        *scripts, body, letter = parts
        ends = Factor.of(letter, *scripts)
        if ends.subscript is None or ends.exponent is None:
            raise Misread(r"an integral needs both limits, as in \int_{0}^{\infty}.", sign)
        lo, hi = self.value(ends.subscript), self.value(ends.exponent)
        subscript = letter.children[1] if letter.children[1:] else None
        with self.names.bound(self.spelling(Factor(letter, subscript, 0, ())) or "") as variable:
            return sp.Integral(self.value(body), (variable, lo, hi))
