"""The command line. Commands import the mathematics when they run, so help is instant."""

import sys
import warnings
from importlib import import_module
from importlib.util import find_spec

import typer

from maxloss.cli.common import BAD_INPUT, UNDECIDED
from maxloss.symbolic.errors import MaxLossError, MaxLossWarning, UndecidedError

COMMANDS = ["derive", "check", "samples", "credit", "scenarios", "mesh", "papers", "laws"]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _about() -> None:
    """The worst expected loss within a relative entropy: derived, solved and cross-checked."""


for _name in COMMANDS:
    if find_spec(f"maxloss.cli.{_name}"):
        _command = getattr(import_module(f"maxloss.cli.{_name}"), _name)
        # A loss may begin with a minus sign.
        app.command(context_settings={"ignore_unknown_options": True})(_command)


def _repeat_list_options(arguments: list[str]) -> list[str]:
    """Turn `--k 1 2` into `--k 1 --k 2`, and likewise `--set a=1 b=2`."""
    spread: list[str] = []
    option = None
    for argument in arguments:
        if argument.startswith("--"):
            option = argument if argument in ("--k", "--set") else None
        elif option and spread[-1] != option:
            is_value = "=" in argument if option == "--set" else argument[:1] in "0123456789.-"
            if is_value:
                spread.append(option)
            else:
                option = None
        spread.append(argument)
    return spread


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and end with its exit status."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", MaxLossWarning)
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        try:
            app(_repeat_list_options(sys.argv[1:] if arguments is None else arguments), "maxloss")
        except UndecidedError as error:
            print(f"Undecided: {error}", file=sys.stderr)
            sys.exit(UNDECIDED)
        except MaxLossError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
