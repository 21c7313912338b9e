"""Which law a name and its arguments mean. What has two readings is refused."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from maxloss.symbolic.base.errors import MaxLossError, MaxLossWarning, suggestion
from maxloss.symbolic.laws import LAWS, Law
from maxloss.symbolic.laws.declared import written

_LISTS = ("vector", "matrix", "laws")
_SEVERAL = (tuple, sp.MatrixExpr, sp.MatrixBase, sp.IndexedBase)


class Call(NamedTuple):
    """A law as it was written."""

    name: str
    positional: Sequence[Any]
    keywords: Mapping[str, Any]
    squares: Collection[int] = ()
    """The places of the positional arguments that are printed as squares."""
    is_latex: bool = False

    def spelled_with(self, name: str, place: int | None = None, keyword: str = "") -> str:
        """Under another name, and with a keyword for the argument at one place."""
        listed = [f"{keyword}=" * (i == place) + written(a) for i, a in enumerate(self.positional)]
        listed += [f"{word}={written(value)}" for word, value in self.keywords.items()]
        return f"{name}({', '.join(listed)})"


def named(name: str) -> type[Law] | None:
    """The law whose own name this is, in any letter case."""
    if name in LAWS:
        return LAWS[name]
    alike = [known for known in LAWS if known.lower() == name.lower()]
    return LAWS[alike[0]] if len(alike) == 1 else None


def _folded(name: str) -> str:
    return name if len(name) == 1 else name.lower()


@lru_cache(maxsize=256)
def _spelt(name: str, laws: tuple[type[Law], ...]) -> tuple[type[Law], ...]:
    return tuple(law for law in laws if _folded(name) in map(_folded, law.naming.spellings))


def meanings(name: str) -> list[type[Law]]:
    """The law of that name, and then those that are also spelt so."""
    own, others = named(name), _spelt(name, tuple(LAWS.values()))
    return [law for law in (own, *others) if law is not None]


def unknown_law(name: str) -> str:
    spelt = {s: law.__name__ for law in reversed(LAWS.values()) for s in law.naming.spellings}
    hint = suggestion(spelt.get(name.swapcase(), name), LAWS)
    return f"unknown law {name}.{hint} `maxloss laws` lists them all."


def _fits(kind: type[Law], call: Call) -> bool:
    """Whether there are not too many arguments, and lists stand where lists belong."""
    slots = list(kind.slots().values())
    return len(call.positional) + len(call.keywords) <= len(slots) and all(
        isinstance(value, _SEVERAL) == (slot.kind in _LISTS)
        for value, slot in zip(call.positional, slots, strict=False)
    )


def _with_keyword(kind: type[Law], call: Call, place: int, keyword: str) -> Law:
    names = [keyword if i == place else name for i, name in enumerate(kind.slots())]
    return kind(**dict(zip(names, call.positional, strict=False)), **call.keywords)


def _read_as(kind: type[Law], call: Call) -> Law:
    """Papers give a normal's variance or its standard deviation, a gamma's rate or its scale."""
    is_own_name = named(call.name) is kind
    for own, rival in kind.naming.rivals.items():
        place = list(kind.slots()).index(own)
        if place >= len(call.positional) or not _fits(kind, call):
            continue
        ours, theirs = (call.spelled_with(kind.__name__, place, word) for word in (own, rival))
        if rival == "var" and place in call.squares:
            if call.is_latex or not is_own_name:
                return _with_keyword(kind, call, place, rival)
            message = f"{kind.signature()} takes a standard deviation, so this is {ours}."
            warnings.warn(
                f"{message} For a variance, write {theirs}.", MaxLossWarning, stacklevel=2
            )
        elif (
            not is_own_name and len({_with_keyword(kind, call, place, w) for w in (own, rival)}) > 1
        ):
            shown = call.spelled_with(call.name)
            raise MaxLossError(f"{shown} has two readings. Write {theirs} or {ours}.")
    return kind(*call.positional, **call.keywords)


def _warn_of_order(law: Law, call: Call) -> None:
    """Books differ on where the location stands, but agree in calling it μ."""
    for name, value in zip(law.slots(), call.positional, strict=False):
        if name != "location" and "location" in law.slots() and str(value) == "mu":
            message = (
                f"In {law.signature()}, mu stands for the {name}. Keywords may come in any order."
            )
            warnings.warn(message, MaxLossWarning, stacklevel=2)


def law_of(call: Call) -> Law:
    kinds = meanings(call.name)
    if not kinds:
        raise MaxLossError(unknown_law(call.name))
    kinds = [kind for kind in kinds if _fits(kind, call)] or kinds[:1]
    laws, refusals = [], []
    for kind in kinds[:1] if kinds[0] is named(call.name) else kinds:
        try:
            laws.append(_read_as(kind, call))
        except MaxLossError as refusal:
            refusals.append(refusal)
    if len(laws) > 1:
        ways = " or ".join(call.spelled_with(type(law).__name__) for law in laws)
        raise MaxLossError(f"{call.spelled_with(call.name)} has two readings. Write {ways}.")
    if not laws:
        raise refusals[-1]
    _warn_of_order(laws[0], call)
    return laws[0]
