"""What the commands that read a table from a file share."""

from typing import Annotated

import typer

from maxloss.symbolic.display import Table, tables_latex
from maxloss.symbolic.errors import MaxLossError

_PANEL = "Reading the file"

FileArgument = Annotated[
    str, typer.Argument(metavar="FILE", help="CSV, TSV or xlsx; - for standard input.")
]
HeaderOption = Annotated[
    bool | None,
    typer.Option(
        "--header/--no-header",
        help="Whether a first row of numbers names the columns.",
        rich_help_panel=_PANEL,
    ),
]
SheetOption = Annotated[
    str | None, typer.Option(help="The sheet of a workbook.", rich_help_panel=_PANEL)
]
SeparatorOption = Annotated[
    str | None, typer.Option(help="One character, tab, space or none.", rich_help_panel=_PANEL)
]
DecimalOption = Annotated[
    str | None, typer.Option(help="The decimal mark: . or ,", rich_help_panel=_PANEL)
]
EncodingOption = Annotated[
    str | None, typer.Option(help="Such as utf-8 or cp1252.", rich_help_panel=_PANEL)
]


def check_output(k: list[str] | None, json: bool, latex: bool) -> None:
    if not k:
        raise MaxLossError("Give one or more relative entropies, as in --k 1 4.6.")
    if json and latex:
        raise MaxLossError("Give --json or --latex, not both.")


def show(tables: list[Table], latex: bool) -> None:
    print(tables_latex(tables) if latex else "\n\n".join(table.text() for table in tables))
