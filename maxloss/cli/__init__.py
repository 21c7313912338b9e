"""The command line."""

import sys

INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and end with its exit status."""
    try:
        from maxloss.cli.app import run  # Ctrl-C may come while this loads.

        run(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
