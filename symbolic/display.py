"""Results as titled tables, which print in a terminal, in Jupyter and in LaTeX."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}"}
)


def escape_latex(text: str) -> str:
    return text.translate(_LATEX_ESCAPES)


@dataclass(frozen=True)
class Table:
    """Cells are text (shown as it is), numbers, SymPy expressions or None (left blank)."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    digits: int = 15
    note: str = ""

    def _cell(self, value: Any) -> str:
        if isinstance(value, Real) and not isinstance(value, int):
            return f"{float(value):.{self.digits}g}"
        return "" if value is None else str(value)

    def _grid(self) -> list[list[str]]:
        return [list(self.columns), *([self._cell(value) for value in row] for row in self.rows)]

    def text(self) -> str:
        grid = self._grid()
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)) for row in grid]
        return "\n".join(line.rstrip() for line in [self.title, *lines, self.note] if line.strip())

    def html(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._grid())
        rows = ["".join(f"<th>{cell}</th>" for cell in head)]
        rows += ["".join(f"<td>{cell}</td>" for cell in row) for row in body]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        caption, note = html.escape(self.title), html.escape(self.note)
        return f"<table><caption>{caption}</caption>{table}</table><p>{note}</p>"

    def latex(self) -> str:
        rows = [" & ".join(map(escape_latex, row)) + r" \\" for row in self._grid()]
        begin = rf"\begin{{tabular}}{{{'l' * len(self.columns)}}}"
        lines = [begin, r"\toprule", rows[0], r"\midrule", *rows[1:], r"\bottomrule"]
        return "\n".join([*lines, r"\end{tabular}"])


class Displayed:
    """A result that shows itself through `_tables`."""

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())

    def latex(self) -> str:
        """The result as booktabs tables."""
        tables = (table.latex() for table in self._tables())
        return "\n".join([r"% Needs \usepackage{booktabs}", *tables])
