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


def _laws() -> dict[str, Any]:
    return import_module("maxloss.symbolic.laws").LAWS


def __dir__() -> list[str]:
    return sorted([*_HOME, *_laws(), "plot"])


def __getattr__(name: str) -> Any:
    if name in _HOME:
        return getattr(import_module(f"maxloss.{_HOME[name]}"), name)
    if name == "plot":
        return import_module("maxloss.plot")
    if name == "__all__":
        return sorted([*_HOME, *_laws()])
    if name[:1].isupper() and name in _laws():
        return _laws()[name]
    raise AttributeError(f"module 'maxloss' has no attribute {name!r}")
