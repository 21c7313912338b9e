"""Solve random problems, and report those that fail and the times."""

import argparse
import time
from collections import Counter
from importlib import import_module

import numpy as np

import maxloss as ml
from benchmarks.random_problems.judging import ACCEPTED, Outcome, Trial, judged
from benchmarks.timing import report

_MEDIAN_SECONDS, _SLOWEST_SECONDS = 0.3, 3


def _seeds(text: str) -> range:
    first, _, end = text.partition("..")
    return range(int(first), int(end) if end else int(first) + 1)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.random_problems", description=__doc__)
    parser.add_argument("seeds", nargs="+", type=_seeds, help="such as 7, or 0..100 for 0 to 99")
    parser.add_argument("--seconds", type=float, default=20, help="the limit for one problem")
    parser.add_argument("--slow", type=float, default=_SLOWEST_SECONDS, help="list slower ones")
    parser.add_argument("--family", default="relative_entropy", help="a module of this package")
    parser.add_argument("--only", default="", metavar="TEXT", help="skip problems without it")
    return parser.parse_args()


def _summarise(trials: list[Trial], total_seconds: float) -> None:
    outcomes, times = Counter(t.outcome for t in trials), [t.seconds for t in trials]
    regimes = Counter(t.regime for t in trials if t.regime)
    print(f"{len(trials)} problems:", ", ".join(f"{n} {name}" for name, n in regimes.most_common()))
    for outcome in Outcome:
        report(outcome, outcomes[outcome], at_most=None if outcome in ACCEPTED else 0)
    report("derive and first solve, median, s", float(np.median(times)), at_most=_MEDIAN_SECONDS)
    report(
        "the same, 99th percentile, s", float(np.percentile(times, 99)), at_most=_SLOWEST_SECONDS
    )
    report("drawing and the reference, mean, s", (total_seconds - sum(times)) / len(trials))


def main() -> int:
    arguments = _arguments()
    family = import_module(f"benchmarks.random_problems.{arguments.family}")
    # Imports are no part of a problem's time.
    for loss in ("Max(x, 0)", "tanh(x)"):
        ml.solve(ml.derive(loss, "x ~ Normal(0, 1)"), 1)
    trials, start = [], time.process_time()
    for seed in (seed for seeds in arguments.seeds for seed in seeds):
        if arguments.only not in str(problem := family.draw(seed)):
            continue
        trials.append(trial := judged(problem, family.expected, arguments.seconds))
        if trial.outcome != Outcome.RIGHT or trial.seconds > arguments.slow:
            kind, note = (
                ("slow", "") if trial.outcome == Outcome.RIGHT else (trial.outcome, trial.note)
            )
            note = " ".join(note.split())
            print(f"{problem}  # seed {seed}, {kind}, {trial.seconds:.1f} s. {note}", flush=True)
    if trials:
        _summarise(trials, time.process_time() - start)
    return any(trial.outcome not in ACCEPTED for trial in trials)


if __name__ == "__main__":
    raise SystemExit(int(main()))
