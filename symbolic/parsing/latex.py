"""What a row of LaTeX factors means. Where print allows two readings, it is refused."""

from collections import deque
from collections.abc import Callable, Sequence
from operator import neg, pos
from typing import Any

import sympy as sp
from lark import Token

from maxloss.symbolic.parsing import functions, limits
from maxloss.symbolic.parsing.builder import Node
from maxloss.symbolic.parsing.latex_atoms import AtomBuilder
from maxloss.symbolic.parsing.latex_factors import Factor, bare, is_whole_number
from maxloss.symbolic.parsing.latex_letters import (
    LETTER_FUNCTIONS,
    RARELY_SYMBOLS,
    USUALLY_FUNCTIONS,
    normal_quantile,
)
from maxloss.symbolic.parsing.latex_tokens import tokenize
from maxloss.symbolic.parsing.names import Names, is_function
from maxloss.symbolic.parsing.syntax import Misread, parse_tokens

Row = deque[Factor | Token]

_MOST_WRITTEN_TERMS = 100
# These are often printed without brackets, so a bracket after them need not end their argument.
_LOOSE = {"log", "ln", "sin", "cos", "tan", "cot", "sec", "csc", "sinh", "cosh", "tanh", "coth"}


def latex_tree(text: str, names: Names) -> Node:
    return parse_tokens(tokenize(text, names), "latex", ("items",), "items")


def _following(row: Row) -> Factor | None:
    return row[0] if row and isinstance(row[0], Factor) else None


def _has_matrix(term: Node) -> bool:
    """Whether a term is a multiple of a matrix that is written out."""
    while term.data == "signed":
        term = term.children[1]
    factors = [part for part in term.children if not isinstance(part, Token)]
    return term.data == "product" and any(f.children[0].data == "matrix" for f in factors)


def _entrywise(operation: Callable[..., sp.Expr], parts: Sequence[Any], node: Node) -> Any:
    sizes = {len(part) if isinstance(part, tuple) else None for part in parts}
    if len(sizes) > 1:
        raise Misread("only vectors or matrices of one shape can be added.", node)
    if sizes == {None}:
        return operation(*parts)
    return tuple(_entrywise(operation, entries, node) for entries in zip(*parts, strict=True))


class LatexBuilder(AtomBuilder):
    def __init__(self, names: Names) -> None:
        super().__init__(names)
        self.summed: set[str] = set()

    def read(self, tree: Node) -> Any:
        built = self.build(tree)
        strays = self.summed & self.free_letters
        if strays and not self.names.strict:
            raise Misread(f"{min(strays)} stands outside its sum. Put the sum's terms in brackets.")
        return built

    def _signed(self, sign: str, inner: Node) -> Any:
        if sign == "-" and inner.data == "product":
            self._check_braces(Factor.of(*inner.children[0].children))
        if _has_matrix(inner):
            return _entrywise(neg if sign == "-" else pos, [self.build(inner)], inner)
        return super()._signed(sign, inner)

    def _sum(self, first: Node, *rest: Node) -> Any:
        if not any(map(_has_matrix, (first, *rest[1::2]))):
            return super()._sum(first, *rest)
        terms = [self.build(first), *map(self._signed, rest[::2], rest[1::2])]
        return _entrywise(lambda *entries: functions.add(list(entries)), terms, first)

    def _product(self, *parts: Node) -> Any:
        row: Row = deque(p if isinstance(p, Token) else Factor.of(*p.children) for p in parts)
        for factor in row:
            if isinstance(factor, Factor) and factor.marks:
                self._check_braces(factor)
        return self._term(row)

    @staticmethod
    def _check_braces(factor: Factor) -> None:
        """Braces do not print, so they may not change what a reader sees."""
        inner = bare(factor.head)
        several = inner.data in ("product", "signed") and bool(factor.marks)
        if several and inner.data == "product":
            several = Factor.of(*inner.children[0].children).kind != "function"
        if factor.kind == "braces" and (inner.data == "sum" or several):
            raise Misread(r"braces do not print. Use ( ) or \{ \} to group.", factor.token)

    def _term(self, row: Row) -> Any:
        """The product of all that is left in the row."""
        values: list[Any] = []
        previous, operator, matrix = None, "", None
        while row:
            sign = row.popleft() if isinstance(row[0], Token) else None
            factor = _following(row)
            if factor is None:
                raise Misread("a value is missing here.", row[0])  # type: ignore[arg-type]
            if previous or len(row) > 1:
                self._check_braces(factor)
            if previous and sign is None:
                self._check_beside(previous, factor, operator)
            value = self._next(row)
            if not (previous or row):
                return value
            operator = sign.type if isinstance(sign, Token) else ""
            previous = factor
            if factor.kind == "matrix" and matrix is None and operator != "OVER":
                matrix = value
                continue
            value = self.as_value(value, factor.head)
            values.append(functions.reciprocal(value) if operator == "OVER" else value)
        if matrix is None:
            return functions.multiply(values)
        return _entrywise(lambda entry: functions.multiply([*values, entry]), [matrix], None)

    def _check_beside(self, left: Factor, right: Factor, operator: str) -> None:
        if operator == "OVER":
            raise Misread(r"a/bc is ambiguous. Use \frac or brackets.", right.token)
        plain_number = left.kind == "number" and not left.marks
        if right.kind == "number" and (plain_number or self._touch(left, right)):
            raise Misread(r"an operator such as \cdot, or _, is missing here.", right.token)
        if (
            plain_number
            and right.kind == "fraction"
            and all(map(is_whole_number, right.head.children))
        ):
            raise Misread(r"this may be a mixed number. Write + or \cdot.", right.token)
        inside = right.rows[0] if right.encloses and not right.marks else []
        if len(inside) == 1 and bare(inside[0]).data == "number":
            cause = r"this may be an equation's number or an argument. Delete it, or write \cdot."
            raise Misread(cause, right.token)

    @staticmethod
    def _touch(left: Factor, right: Factor) -> bool:
        plain = left.kind == "letter" and not left.marks and left.subscript is None
        return (
            plain
            and not right.marks
            and len(left.token) + (left.token.start_pos or 0) + (len(left.token) > 1)
            == right.token.start_pos
        )

    def _next(self, row: Row) -> Any:
        """Take one value from the row: a factor, or a function with its arguments."""
        factor = row.popleft()
        if isinstance(factor, Token):
            raise Misread("a value is missing here.", factor)
        if factor.kind == "series":
            return self._series(factor, row)
        if factor.kind == "function":
            return self._named_function(factor, row)
        if factor.kind == "letter":
            return self._letter(factor, row)
        if factor.subscript is not None or factor.primes:
            raise Misread("only a letter can carry a subscript or a prime.", factor.token)
        return self.marked(self.build(factor.head), factor)

    def _letter(self, factor: Factor, row: Row) -> Any:
        bracket = _following(row)
        if bracket and bracket.encloses:
            name = self.spelling(factor)
            symbol = self.names.find(name, typeset=True) if name else None
            is_symbol = symbol is not None or self.names.is_indexed(str(factor.token))
            count = len(bracket.rows[0])
            key = (str(factor.token), factor.subscript is not None, count)
            if is_function(symbol) and count == 1:
                return self._applied(factor, row, lambda arguments: symbol(*arguments))  # type: ignore[misc]
            if key in LETTER_FUNCTIONS and not factor.primes:
                upright = factor.token.type == "UPRIGHT"
                if count == 1 and is_symbol and not upright:
                    if key[0] in (*RARELY_SYMBOLS, "W") or not self.names.strict:
                        raise self._both(factor)
                    return self.marked(self.symbol(factor), factor)
                return self._letter_function(factor, row, key)
            if not is_symbol and not self.names.strict and self._looks_applied(factor, bracket):
                cause = rf"unknown function {factor.token}. For a product, write \cdot."
                raise Misread(cause, factor.token)
        return self.marked(self.symbol(factor), factor)

    @staticmethod
    def _both(factor: Factor) -> Misread:
        advice = r"Write \operatorname{...} for a function, or \cdot for a product."
        return Misread(f"{factor.token} may be a function or a symbol. {advice}", factor.token)

    @staticmethod
    def _looks_applied(factor: Factor, bracket: Factor) -> bool:
        inside = bracket.rows[0]
        is_sum = len(inside) == 1 and inside[0].data in ("sum", "comparison", "conjunction")
        return factor.token in USUALLY_FUNCTIONS or not (is_sum or factor.token in ("pi", "e"))

    def _letter_function(self, factor: Factor, row: Row, key: tuple[str, bool, int]) -> sp.Expr:
        order = None if factor.subscript is None else self.value(factor.subscript)
        plain = key[0] in RARELY_SYMBOLS or key[2] > 1 or (key[0] == "W" and order == -1)
        # In a loss, any letter may be a new parameter.
        if not (plain or self.names.strict or factor.token.type == "UPRIGHT"):
            raise self._both(factor)
        if key[0] == "Phi" and factor.exponent is not None and self.value(factor.exponent) == -1:
            unmarked = Factor(factor.head, None, 0, ())
            return self._applied(unmarked, row, lambda arguments: normal_quantile(*arguments))
        return self._applied(factor, row, lambda arguments: LETTER_FUNCTIONS[key](order, arguments))

    def _applied(self, factor: Factor, row: Row, meaning: Any) -> sp.Expr:
        """A function of the bracket that comes next."""
        bracket: Any = row.popleft()
        if len(bracket.rows) > 1 or bracket.subscript is not None or bracket.primes:
            raise Misread("these are not the arguments of a function.", bracket.token)
        value = meaning([self.value(entry) for entry in bracket.rows[0]])
        return self.marked(self._raised(value, factor), bracket)

    def _raised(self, value: sp.Expr, function: Factor) -> sp.Expr:
        """sin²x is a square, but sin⁻¹x and f′ are not powers."""
        if function.marks and (function.exponent is None or not is_whole_number(function.exponent)):
            raise Misread("this may be a power or an inverse. Use brackets.", function.token)
        return self.marked(value, function)

    def _named_function(self, factor: Factor, row: Row) -> sp.Expr:
        name, operand = str(factor.token), _following(row)
        if name == "indicator":
            return self._indicator(factor, row)
        if operand is None or factor.primes:
            raise Misread(f"{name} needs an argument.", factor.token)
        if name[0].isdigit():
            return self._hyper(factor, row)
        if factor.subscript is not None and name != "log":
            raise Misread(f"{name} takes no subscript; list its arguments.", factor.token)
        base = [] if factor.subscript is None else [self.value(factor.subscript)]

        def meaning(arguments: list[sp.Expr]) -> sp.Expr:
            if name in ("log", "ln") and len(arguments) > 1:
                raise Misread(r"write a logarithm's base as in \log_{2} x.", factor.token)
            return functions.apply(name, [*arguments, *base])

        if operand.encloses:
            after = row[1] if len(row) > 1 else None
            runs_on = operand.marks or (isinstance(after, Factor) and after.encloses)
            if name in _LOOSE and runs_on and not operand.braced:
                raise self._unclear(factor)
            return self._applied(factor, row, meaning)
        if operand.kind == "series" and any(isinstance(part, Token) for part in row):
            raise self._unclear(factor)
        self._check_braces(operand)
        argument = self.as_value(self._next(row), operand.head)
        after = _following(row)
        closed = operand.kind == "bracket" and not operand.marks
        if row and not closed and not (after and after.kind == "function"):
            raise self._unclear(factor)
        return self._raised(meaning([argument]), factor)

    @staticmethod
    def _unclear(function: Factor) -> Misread:
        name = function.token
        return Misread(f"it is unclear where the argument of {name} ends. Use brackets.", name)

    def _indicator(self, factor: Factor, row: Row) -> sp.Expr:
        event = factor.subscript
        if event is None:
            bracket = _following(row)
            if not (bracket and bracket.encloses) or bracket.marks:
                raise Misread(r"write an indicator as \mathbb{1}\{x > 0\}.", factor.token)
            row.popleft()
            event = bracket.head
        return self.marked(functions.indicator(self.condition(event)), factor)

    def _hyper(self, factor: Factor, row: Row) -> sp.Expr:
        bracket: Any = row.popleft()
        shape = [int(factor.token[0]), int(factor.token[2]), 1]
        rows = bracket.rows if bracket.encloses else []
        if [len(r) for r in rows] != shape and (len(rows) != 1 or len(rows[0]) != sum(shape)):
            raise Misread("write a hypergeometric function as {}_1F_1(a; b; z).", factor.token)
        *orders, argument = (self.value(entry) for entries in rows for entry in entries)
        value = sp.hyper(orders[: shape[0]], orders[shape[0] :], argument)
        return self.marked(self._raised(value, factor), bracket)

    def _ranges(self, factor: Factor) -> list[tuple[str, Node, Node]]:
        """The indices of a sum with their ends, outermost first."""
        found = []
        for statement in [] if factor.subscript is None else factor.subscript.children:
            parts = statement.children if statement.data == "comparison" else []
            if parts[1::2] == ["=="] and factor.exponent is not None:
                found.append((bare(parts[0]), parts[2], factor.exponent))
            elif parts[1::2] == ["<=", "<="] and not factor.marks:
                found.append((bare(parts[2]), parts[0], parts[4]))
            else:
                found = []
                break
        if not found or any(index.data != "letter" for index, _, _ in found):
            raise Misread(rf"give the range, as in {factor.token}_{{i=1}}^{{n}}.", factor.token)
        return [(str(index.children[0]), lo, hi) for index, lo, hi in reversed(found)]

    def _series(self, factor: Factor, row: Row) -> sp.Expr:
        """A sum or product, over the rest of the row."""
        if not row:
            raise Misread(f"{factor.token} has no terms.", factor.token)
        value = self._over(str(factor.token) == r"\sum", self._ranges(factor), row)
        row.clear()
        return value

    def _over(self, is_sum: bool, ranges: list[tuple[str, Node, Node]], row: Row) -> sp.Expr:
        if not ranges:
            return self.as_value(self._term(row.copy()), None)
        (name, first, last), *inner = ranges
        lo, hi = self.value(first), self.value(last)
        self.summed.add(name)
        self.indices.append(name)
        short = lo.is_Integer and hi.is_Integer and 0 <= hi - lo < _MOST_WRITTEN_TERMS
        with self.names.bound(name, integer=True) as index:
            if short and not any(map(self.names.is_indexed, self.names.known)):
                terms = []
                for value in range(lo, hi + 1):
                    self.names.known[name] = sp.Integer(value)
                    terms.append(self._over(is_sum, inner, row))
                total = (functions.add if is_sum else functions.multiply)(terms)
            else:
                total = (sp.Sum if is_sum else sp.Product)(
                    self._over(is_sum, inner, row), (index, lo, hi)
                )
        self.indices.pop()
        return limits.check_size(total)
