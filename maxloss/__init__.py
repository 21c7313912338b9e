"""The worst expected loss within a relative entropy: derived, solved and cross-checked.

Names load on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "api": "derive relative_entropy",
    "symbolic.errors": "MaxLossError MaxLossWarning UndecidedError",
    "symbolic.symbols": "Phi k theta",
    "symbolic.derivation": "Derivation",
    "numeric.interface": "Regime",
    "numeric.solution": "Solution",
    "numeric.solving": "solve solver",
    "numeric.reverse": "best_case k_from_probability k_from_theta reverse",
    "symbolic.laws": "Law Support slot",
    "symbolic.problem": "Cumulant",
    "symbolic.engine": "add_rule",
    "numeric.samples": "Samples",
    "numeric.quadratic": "QuadraticLoss",
    "numeric.credit": "CreditPortfolio",
    "numeric.scenarios": (
        "Ellipsoid additive_groups compare_scenarios conditional_expectation "
        "loss_contributions reverse_scenario worst_scenario"
    ),
    "verify.crosscheck": "crosscheck",
    "verify.claims": "check",
    "verify.certificates": "certify",
    "verify.audit": "audit",
    "verify.verdict": "Verdict",
}
_HOME = {name: module for module, names in _MODULES.items() for name in names.split()}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    module = import_module(f"maxloss.{_HOME.get(name, 'symbolic.laws')}")
    return getattr(module, name)
