"""Pure scenarios: ellipsoids, their meshes, and the worst scenario within one."""

from maxloss.numeric.scenarios.additivity import additive_groups
from maxloss.numeric.scenarios.comparison import compare_scenarios
from maxloss.numeric.scenarios.contributions import loss_contributions
from maxloss.numeric.scenarios.ellipsoid import Ellipsoid
from maxloss.numeric.scenarios.expectation import conditional_expectation
from maxloss.numeric.scenarios.reverse import ReverseScenario, reverse_scenario
from maxloss.numeric.scenarios.worst import WorstScenario, worst_scenario

__all__ = [
    "Ellipsoid",
    "ReverseScenario",
    "WorstScenario",
    "additive_groups",
    "compare_scenarios",
    "conditional_expectation",
    "loss_contributions",
    "reverse_scenario",
    "worst_scenario",
]
