"""Checks on the numbers, arrays and factor names that users pass in."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maxloss.symbolic.errors import MaxLossError, suggestion

Floats = NDArray[np.float64]
Names = tuple[str, ...]


def read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def finite_array(values: Any, what: str) -> Floats:
    """A copy of `values` as floats."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise MaxLossError(f"{what} must hold real numbers only, in rows of one length.") from None
    if not np.isfinite(array).all():
        raise MaxLossError(f"{what} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def finite_number(value: Any, what: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise MaxLossError(f"{what} must be one finite number, not {value!r}.")
    return number


def positive_number(value: Any, what: str) -> float:
    number = finite_number(value, what)
    if number <= 0:
        raise MaxLossError(f"{what} must be positive, not {number:g}.")
    return number


def whole_number(value: Any, what: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise MaxLossError(f"{what} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def name_list(names: Any) -> Names:
    """Distinct names, from a list of strings or symbols, or from one text with commas."""
    if isinstance(names, str):
        names = names.split(",")
    if not isinstance(names, Iterable):
        names = [names]
    found = tuple(str(name).strip() for name in names)
    repeated = [name for name, count in Counter(found).items() if count > 1]
    if repeated:
        raise MaxLossError(f"The factor {repeated[0]} is named twice.")
    if "" in found:
        raise MaxLossError("A factor's name is empty.")
    return found


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(names if len(names) <= most else [*names[:most], "..."])


def positions(factors: Any, names: Names) -> list[int]:
    """Where the named factors stand among `names`."""
    wanted = name_list(factors)
    for name in wanted:
        if name not in names:
            raise MaxLossError(
                f"{name} is not a factor; the factors are {listed(names)}."
                + suggestion(name, names)
            )
    return [names.index(name) for name in wanted]


def labelled(values: Any) -> dict[str, Any] | None:
    """A mapping, or a pandas object with text labels, as a dictionary. Otherwise None."""
    if not hasattr(values, "keys"):
        return None
    keys = list(values.keys())
    if not isinstance(values, Mapping) and not all(isinstance(key, str) for key in keys):
        return None
    return dict(zip(name_list(keys), (values[key] for key in keys), strict=True))


def in_order(by_name: Mapping[str, Any], names: Names, what: str) -> list[Any]:
    positions(by_name, names)
    missing = [name for name in names if name not in by_name]
    if missing:
        raise MaxLossError(f"{what} has no value for {listed(missing)}.")
    return [by_name[name] for name in names]


def scenario_array(scenarios: Any, names: Names, what: str = "The scenario") -> Floats:
    """Scenarios with the factors along the last axis, from an array or from values by name."""
    scenarios = getattr(scenarios, "scenario", scenarios)
    by_name = labelled(scenarios)
    if by_name is not None:
        return np.moveaxis(finite_array(in_order(by_name, names, what), what), 0, -1)
    array = np.atleast_1d(finite_array(scenarios, what))
    if array.shape[-1] != len(names):
        raise MaxLossError(
            f"{what} needs {len(names)} values, one for each of {listed(names)}, "
            f"not {array.shape[-1]}."
        )
    return array


def one_scenario(scenario: Any, names: Names, what: str = "The scenario") -> Floats:
    array = scenario_array(scenario, names, what)
    if array.ndim != 1:
        raise MaxLossError(f"{what} must be one vector, not an array of shape {array.shape}.")
    return array


def described(scenario: Floats, names: Names) -> str:
    return listed([f"{name} = {value:.6g}" for name, value in zip(names, scenario, strict=True)])
