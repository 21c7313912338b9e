"""Timing against a peer in the same run, so that the ratio outlives the machine."""

import time
import tracemalloc
from collections.abc import Callable


def seconds(call: Callable[[], object], calls: int = 1) -> float:
    """Processor time for one call, which other programs disturb less than the clock's."""
    start = time.process_time()
    for _ in range(calls):
        call()
    return (time.process_time() - start) / calls


def best_times(*rivals: Callable[[], object], repeats: int = 5, calls: int = 1) -> list[float]:
    """The best time of each rival. They take turns, so that a busy spell hits all alike."""
    rounds = [[seconds(rival, calls) for rival in rivals] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that the call held at once, NumPy's arrays included."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(
    what: str, value: float, *, at_least: float | None = None, at_most: float | None = None
) -> None:
    """Print one figure, and whether it meets its target if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:<68}{value:>10.3g}  {verdict}".rstrip())
