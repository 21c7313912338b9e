"""One problem, solved by the product and judged by its family's reference."""

import math
import time
import warnings
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Any, NamedTuple

from sympy.core.cache import clear_cache

import maxloss as ml
from benchmarks.random_problems.problems import RandomProblem
from maxloss.symbolic.base.budget import OutOfTime, within
from maxloss.verify.reference import Estimate

TOLERANCE, _COARSE_TOLERANCE = 1e-9, 1e-5
_SECOND_OPINION_DIGITS = 20
_SMALLEST_SCALE = 1e-2
"""The terms are of order one, so a MaxLoss below this is a difference of larger numbers."""

Expected = Callable[[RandomProblem, int | None], tuple[str, Estimate]]


class Outcome(StrEnum):
    RIGHT = "right"
    CLOSE = "close"
    """Right as far as the reference can tell, which is to the coarse tolerance or better."""
    WRONG = "wrong"
    """Another regime, or a value that is off by more than the tolerance and its own error bound."""
    INEXACT = "inexact"
    """Off by more than the tolerance, as its error bound admits."""
    UNDECIDED = "undecided"
    """The product gave no answer, or none in time."""
    CRASHED = "crashed"
    UNCHECKED = "unchecked"
    """The product answered, and the reference could not."""


ACCEPTED = (Outcome.RIGHT, Outcome.CLOSE, Outcome.UNCHECKED)


class Trial(NamedTuple):
    outcome: Outcome
    seconds: float
    """Processor time of `derive` and the first `solve`."""
    regime: str = ""
    note: str = ""


def _solved(problem: RandomProblem) -> Any:
    with warnings.catch_warnings(action="ignore", category=ml.MaxLossWarning):
        derivation = ml.derive(problem.loss, problem.laws, **problem.options)
        return ml.solve(derivation, problem.k, problem.params)


def _compared(solution: Any, regime: str, truth: Estimate) -> tuple[Outcome, str]:
    value, error = float(truth.value), float(truth.error)
    note = f"got {solution.regime} {solution.max_loss!r}, expected {regime} {value!r} ± {error:.1e}"
    if solution.regime != regime:
        return Outcome.WRONG, note
    if math.isinf(value):
        return Outcome.RIGHT if solution.max_loss == value else Outcome.WRONG, note
    gap, allowed = abs(solution.max_loss - value), TOLERANCE * max(abs(value), _SMALLEST_SCALE)
    if gap + error <= allowed:
        return Outcome.RIGHT, note
    if gap - error <= allowed:
        is_close = gap + error <= allowed * _COARSE_TOLERANCE / TOLERANCE
        return Outcome.CLOSE if is_close else Outcome.UNCHECKED, note
    return Outcome.INEXACT if gap - error <= solution.error else Outcome.WRONG, note


def judged(problem: RandomProblem, expected: Expected, limit: float) -> Trial:
    """`limit` is on the processor seconds of the product, and of each call of the reference."""
    clear_cache()  # Or a problem's time would depend on those before it.
    start = time.process_time()
    try:
        solution = within(limit, partial(_solved, problem))
    except (OutOfTime, ml.UndecidedError) as error:
        return Trial(Outcome.UNDECIDED, time.process_time() - start, note=str(error))
    except Exception as error:
        return Trial(Outcome.CRASHED, time.process_time() - start, note=repr(error))
    seconds = time.process_time() - start
    outcome, note = Outcome.UNCHECKED, ""
    for digits in (None, _SECOND_OPINION_DIGITS):
        # A second opinion that fails leaves the first one standing.
        try:
            outcome, note = _compared(solution, *within(limit, partial(expected, problem, digits)))
        except OutOfTime as error:
            return Trial(outcome, seconds, solution.regime, note or str(error))
        except Exception as error:
            note = note or repr(error)
        if outcome in (Outcome.RIGHT, Outcome.CLOSE):
            break
    return Trial(outcome, seconds, solution.regime, note)
