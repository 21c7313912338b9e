"""The entry points that choose among the layers by the kind of their input."""

from typing import Any

from maxloss.symbolic.derivation import Derivation, derive_model
from maxloss.symbolic.reading import build_model


def derive(loss: Any, laws: Any = None, *, assume: Any = None) -> Derivation:
    """Derive Λ, the k-equation, the regimes and, where it has one, MaxLoss's closed form."""
    return derive_model(build_model(loss, laws, assume))
