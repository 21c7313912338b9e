"""A line on the terminal that shows that a long computation is alive."""

import sys
import time
from typing import Self

PATIENCE = 1.5
"""Seconds before anything is shown."""
_PAUSE = 0.1


class Progress:
    """Use as `with progress:` around each stretch of work; the line is erased on leaving.

    Nothing is written unless standard error is a terminal.
    """

    def __init__(self, task: str) -> None:
        self._task = task
        self._started = time.monotonic()
        self._due = self._started + PATIENCE
        self._width = 0

    def show(self, detail: str) -> None:
        now = time.monotonic()
        if now >= self._due and sys.stderr is not None and sys.stderr.isatty():
            self._due = now + _PAUSE
            line = f"{self._task}: {detail} ({now - self._started:.0f} s)"
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
            self._width = 0
