import random
from dataclasses import replace

import pytest

import maxloss as ml
from benchmarks.random_problems.judging import judged
from benchmarks.random_problems.laws import draw_law
from benchmarks.random_problems.relative_entropy import draw, expected
from maxloss.symbolic.laws import LAWS
from maxloss.verify.reference import Estimate

LIMIT = 60


@pytest.mark.parametrize("name", sorted(LAWS))
def test_every_law_can_be_drawn(name):
    assert type(draw_law(random.Random(0), name)) is LAWS[name]


def test_problems_are_seeded_and_half_have_symbols():
    assert str(draw(7)) == str(draw(7)) != str(draw(9))
    assert [bool(draw(seed).params) for seed in range(6)] == [False, True] * 3


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_a_handful_are_right(seed):
    trial = judged(draw(seed), expected, LIMIT)
    assert trial.outcome == "right", f"{draw(seed)}  # {trial.note}"


def test_each_kind_of_failure_is_told_apart():
    model = ml.derive("x", "x ~ Normal(0, 1)").model
    problem = replace(draw(0), loss="x", laws=["x ~ Normal(0, 1)"], k=2, model=model)

    def outcome(regime, value, error=0, **changes):
        truth = regime, Estimate(value, error)
        return judged(replace(problem, **changes), lambda *_: truth, LIMIT).outcome

    assert outcome("generic", 2) == "right"
    assert outcome("generic", 2 + 1e-8) == outcome("saturated", 2) == "wrong"
    assert outcome("generic", 2, 1e-6) == "close"
    assert outcome("generic", 2, 1e-3) == "unchecked"
    assert outcome("generic", 2, loss="x +") == "crashed"
    assert eval(str(problem)).max_loss == pytest.approx(2, rel=1e-12)
