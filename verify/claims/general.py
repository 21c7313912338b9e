"""A claim about n factors, judged with its sums written out for a few n."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from maxloss.symbolic.derivation import Derivation
from maxloss.symbolic.errors import MaxLossError
from maxloss.symbolic.exact import to_expr
from maxloss.symbolic.general import instance
from maxloss.verify.claims.claim import Claim, flat
from maxloss.verify.claims.judging import judge
from maxloss.verify.claims.report import Finding
from maxloss.verify.verdict import Verdict

# 1 and 2 alone would not tell n² from 2n, or from n.
_SIZES = (2, 3, 1)
_MOST_TERMS = 9


def _written_out(claim: Claim, derivation: Derivation, size: int) -> tuple[Claim, Derivation]:
    # `instance` writes out whatever formula stands in the derivation.
    carrier = replace(derivation, max_loss=sp.Tuple(claim.where, *claim.entries))
    where, *entries = flat(instance(carrier, size).max_loss)
    margins = claim.margins if len(entries) == len(claim.margins) else (sp.S.Zero,) * len(entries)
    return Claim(claim.subject, tuple(entries), margins, where), instance(derivation, size)


def _instances(
    claim: Claim, derivation: Derivation, sizes: Sequence[int]
) -> Iterator[tuple[int, Claim, Derivation]]:
    for size in sizes:
        with suppress(MaxLossError):  # The model fixes its size, or needs more terms.
            scalar, written = _written_out(claim, derivation, size)
            if scalar.where != sp.false:
                yield size, scalar, written


def _scalar_values(params: Mapping[str, Any]) -> tuple[dict[str, sp.Expr], set[int]]:
    """Each entry of a list under its own name, and the lengths of the lists."""
    values, lengths = {}, set()
    for name, given in params.items():
        table = np.array(given, dtype=object)
        lengths |= set(table.shape)
        for position, value in np.ndenumerate(table):
            suffix = "".join(str(index + 1) for index in position)
            values[f"{name}_{suffix}" if suffix else name] = to_expr(value)
    return values, lengths


def judge_general(
    claim: Claim, derivation: Derivation, params: Mapping[Any, Any], radii: Sequence[sp.Expr]
) -> Finding:
    derivation.model.named(params)
    values, lengths = _scalar_values({str(name): value for name, value in params.items()})
    cases = list(islice(_instances(claim, derivation, [*_SIZES, *range(4, _MOST_TERMS + 1)]), 3))
    # A whole number that is gone once the sums are written out is their length.
    for name in map(str, params) if cases else ():
        if name in values and name not in cases[0][2].symbols:
            lengths.add(values[name])
    if lengths:
        if len(lengths) > 1 or min(lengths) not in range(1, _MOST_TERMS + 1):
            raise MaxLossError(f"The lists and n must give one size, from 1 to {_MOST_TERMS}.")
        cases = list(_instances(claim, derivation, [int(min(lengths))]))
    understood = claim.written() + ("" if claim.where == sp.true else f", where {claim.where}")
    if not cases:
        reason = f"The claim cannot be written out with up to {_MOST_TERMS} terms."
        return Finding(claim.subject, understood, Verdict.UNDECIDED, reason)
    findings = {}
    for size, scalar, written in cases:
        fixed = {s: values[name] for name, s in written.model.parameters.items() if name in values}
        findings[size] = finding = judge(scalar, written, fixed, radii)
        if finding.verdict is Verdict.REFUTED:
            break
    unconfirmed = [size for size, f in findings.items() if f.verdict is not Verdict.CONFIRMED]
    finding = findings[unconfirmed[-1]] if unconfirmed else next(iter(findings.values()))
    sizes = ", ".join(map(str, unconfirmed[-1:] or sorted(findings)))
    note = f"The sums were written out for these numbers of terms only: {sizes}."
    method = finding.method and "numerical"
    return replace(finding, understood=understood, method=method, notes=(*finding.notes, note))
