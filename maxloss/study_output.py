"""A study as text, as JSON and as LaTeX."""

import math
from collections.abc import Iterator
from typing import Any

import mpmath
import sympy as sp

from maxloss.numeric.solution import Solution
from maxloss.study import Study
from maxloss.symbolic.display import Table
from maxloss.symbolic.latex.laws import listing
from maxloss.symbolic.latex.proposition import Proposition
from maxloss.symbolic.latex.tables import table_latex
from maxloss.symbolic.laws import Law, MultivariateNormal
from maxloss.symbolic.model import Factor, Factors, symbols_of
from maxloss.symbolic.notation.outline import in_order
from maxloss.symbolic.notation.text import InputPrinter, TerminalPrinter, input_text, terminal_text
from maxloss.symbolic.spelling import escape_latex
from maxloss.symbolic.summary import equation, plain_statement, wrapped
from maxloss.symbolic.worst_case import JointLaw, TiltedLaw, WorstCase

_MOST_OUTCOMES_SHOWN = 40
_LAW_DIGITS, _FLOAT_DIGITS = 10, 15
_FORMULAS = ("cgf", "cgf_prime", "theta_max", "ess_sup", "k_max", "theta_bar", "max_loss")


def _rounded(value: Any, digits: int) -> sp.Basic:
    if not isinstance(value, sp.Basic):
        return sp.Float(value, digits)
    return value.xreplace({number: sp.Float(number, digits) for number in value.atoms(sp.Float)})


def _factors(study: Study, law: Law | JointLaw) -> Factors:
    first = study.derivation.model.factors[0]
    if isinstance(law, JointLaw):
        return law.factors
    if isinstance(law, MultivariateNormal) and isinstance(first.symbol, sp.MatrixSymbol):
        return (Factor(sp.symbols(f"{first.symbol}_1:{len(law.mean) + 1}"), law),)
    return (Factor(in_order(study.derivation.model.factors), law),)


def _law_text(study: Study, law: Any, printer: InputPrinter, digits: int) -> str:
    if not isinstance(law, WorstCase):
        return str(law)
    law = law.map(lambda value: _rounded(value, digits), checked=False)
    if isinstance(law, TiltedLaw):
        printer.random = symbols_of(law.reference)
        return f"density {printer.doprint(law.ratio)} against the reference law"
    return "; ".join(map(printer.factor, _factors(study, law)))


def _number(expr: sp.Expr) -> Any:
    return int(expr) if expr.is_Integer else float(expr)


def _labels(solution: Solution) -> list[str]:
    return [f"k = {float(k):.10g}" for k in solution.k]


def _outcome_table(study: Study, solution: Solution) -> Table | None:
    listed, model = study.outcomes, study.derivation.model
    if listed is None or len(listed) > _MOST_OUTCOMES_SHOWN:
        return None
    names = [terminal_text(factor.symbol) for factor in model.factors]
    is_own_loss = len(names) == 1 and model.loss == model.factors[0].symbol
    rows = [
        [
            *map(
                _number,
                [*([] if is_own_loss else outcome.values), outcome.loss, outcome.probability],
            ),
            *worst,
        ]
        for outcome, *worst in zip(listed, *study.worst_probabilities(solution), strict=True)
    ]
    columns = [*([] if is_own_loss else names), "loss", "reference", *_labels(solution)]
    return Table(
        "Reference and worst-case probabilities", columns, rows, solution.digits or _LAW_DIGITS
    )


def _worst_laws(study: Study, solution: Solution) -> Iterator[str]:
    for label, law in zip(_labels(solution), solution.worst_case, strict=True):
        if law is not None:
            yield wrapped(f"  {label}: ", _law_text(study, law, TerminalPrinter(), _LAW_DIGITS))


def _law_rows(study: Study, law: Any) -> Iterator[tuple[str, tuple[str, ...], list[Any]]]:
    """Each row with the title and the columns of the table that it belongs in."""
    if isinstance(law, TiltedLaw):
        yield "Worst case", ("density against the reference law",), [_rounded(law.ratio, 6)]
        return
    for factor in _factors(study, law):
        names, own = list(map(terminal_text, factor.symbols)), factor.law
        title = f"Worst case of {', '.join(names)}: {own.signature()}"
        if isinstance(own, MultivariateNormal):
            columns = ("factor", "mean", *(f"cov with {name}" for name in names))
            for name, mean, row in zip(names, own.mean, own.cov, strict=True):
                yield title, columns, [name, *(_rounded(value, 6) for value in (mean, *row))]
        else:
            printer = TerminalPrinter()
            rounded = own.map(lambda value: _rounded(value, 6), checked=False)
            cells = [a if isinstance(a, sp.Basic) else printer.argument(a) for a in rounded.args]
            yield title, tuple(own.slots()), cells


def _law_tables(study: Study, solution: Solution) -> list[Table]:
    found: dict[tuple[str, tuple[str, ...]], list[list[Any]]] = {}
    for k, law in zip(solution.k, solution.worst_case, strict=True):
        for title, columns, row in _law_rows(study, law) if isinstance(law, WorstCase) else ():
            found.setdefault((title, columns), []).append([float(k), *row])
    return [Table(title, ["k", *columns], rows) for (title, columns), rows in found.items()]


def _established(value: Any, error: Any) -> int:
    """How many digits of a float the error bound vouches for."""
    if not (error > 0 and 0 < abs(value) < math.inf):
        return _FLOAT_DIGITS
    return min(max(int(math.log10(abs(value)) - math.log10(error)), 1), _FLOAT_DIGITS)


def _value_rows(solution: Solution, *names: str) -> list[list[Any]]:
    rows = []
    for record, error in zip(solution.records(), solution.error, strict=True):
        if solution.digits is None:
            digits = _established(record["max_loss"], error)
            root_digits = digits if digits == _FLOAT_DIGITS else max(digits - 3, 1)
            record["max_loss"] = f"{record['max_loss']:.{digits}g}"
            record["theta_bar"] = f"{record['theta_bar']:.{root_digits}g}"
        rows.append([None if record[name] == "nan" else record[name] for name in names])
    return rows


def _value_tables(study: Study, place: str) -> list[Table]:
    tables = []
    if study.solution is not None:
        rows = _value_rows(study.solution, "k", "max_loss", "theta_bar", "regime")
        tables.append(Table(f"Worst expected loss{place}", ["k", "MaxLoss", "θ̄", "regime"], rows))
    if study.reached is not None:
        found = _value_rows(study.reached, "k", "theta_bar", "regime")
        rows = [[level, *row] for level, row in zip(study.levels, found, strict=True)]
        title = f"Least k that reaches an expected loss{place}"
        tables.append(Table(title, ["loss", "k", "θ̄", "regime"], rows))
    return tables


def check_tables(study: Study) -> Iterator[Table]:
    for report in [*study.claims, study.crosscheck]:
        yield from [] if report is None else report._tables()


def study_text(study: Study) -> str:
    parts = [study.problem.title, repr(study.derivation)]
    if study.expansion is not None:
        series = equation("  MaxLoss(k)", study.expansion).replace(" = ", " ≈ ", 1)
        parts.append(f"For small k\n{series}")
    params = study.problem.params.items()
    given = ", ".join(
        f"{terminal_text(sp.Symbol(name))} = {_given(value)}" for name, value in params
    )
    parts += [table.text() for table in _value_tables(study, given and f" at {given}")]
    if study.solution is not None:
        if (table := _outcome_table(study, study.solution)) is not None:
            parts.append(table.text())
        elif laws := list(_worst_laws(study, study.solution)):
            parts.append("\n".join(["Worst case", *laws]))
    parts += [table.text() for table in check_tables(study)]
    return "\n\n".join(filter(None, parts))


def _given(value: Any) -> str:
    return value if isinstance(value, str) else f"[{', '.join(map(_given, value))}]"


def study_latex(study: Study, figures: str = "") -> str:
    """The body of a document, without its preamble."""
    proposition = Proposition(study.derivation, study.problem.names)
    parts = [proposition.body()]
    if study.expansion is not None:
        parts.append(
            proposition.remark(
                "For small $<k>$, up to higher powers,", "<MaxLoss>", study.expansion
            )
        )
    parts += [f"Undecided: {escape_latex(reason)}" for reason in study.undecided]
    tables = _value_tables(study, "")
    if tables and study.problem.params:
        given = [
            f"${proposition.printer.letter(name)} = {{}}${escape_latex(_given(value).replace('-', '−'))}"
            for name, value in study.problem.params.items()
        ]
        parts.append(f"The numerical values are for {listing(given)}.")
    if study.solution is not None:
        table = _outcome_table(study, study.solution)
        tables += _law_tables(study, study.solution) if table is None else [table]
    parts += [*map(table_latex, tables), figures, *map(table_latex, check_tables(study))]
    return "\n\n".join(filter(None, parts))


def _results(study: Study, solution: Solution) -> list[dict[str, Any]]:
    digits, listed = solution.digits, study.outcomes

    def plain(number: Any) -> Any:
        return float(number) if digits is None else mpmath.nstr(number, digits)

    laws = [
        None if law is None else {"law": _law_text(study, law, InputPrinter(), digits or 15)}
        for law in solution.worst_case
    ]
    for law, probs in zip(laws, study.worst_probabilities(solution), strict=True) if listed else ():
        if law is not None:
            law["probs"] = list(map(plain, probs))
    return [
        record | {"worst_case": law} for record, law in zip(solution.records(), laws, strict=True)
    ]


def study_record(study: Study) -> dict[str, Any]:
    """Formulas are text in the input language, and null where there is none."""
    d, printer = study.derivation, InputPrinter()
    printer.random = symbols_of(d.model.factors)

    def text(expr: Any) -> str | None:
        return None if expr is None else str(printer.doprint(expr))

    record: dict[str, Any] = {
        "loss": text(d.model.loss),
        "laws": list(map(printer.factor, d.model.factors)),
        "conditions": list(map(text, d.conditions)),
        "params": dict(study.problem.params),
        "steps": [
            {"rule": s.rule, "identity": plain_statement(s), "loss": text(s.loss)} for s in d.steps
        ],
        **{name: text(getattr(d, name)) for name in _FORMULAS},
        "k_equation": None if d.theta_max == 0 else f"{input_text(d.k_equation.lhs)} = k",
        "results": [] if study.solution is None else _results(study, study.solution),
    }
    if study.solution is not None and study.outcomes:
        record["outcomes"] = [
            {"values": list(map(float, values)), "loss": float(loss), "prob": float(prob)}
            for values, loss, prob in study.outcomes
        ]
    if study.reached is not None:
        pairs = zip(study.levels, study.reached.records(), strict=True)
        record["reach"] = [{"loss": level} | row for level, row in pairs]
    if study.expansion is not None:
        record["expansion"] = text(study.expansion)
    if study.claims:
        record["claims"] = [finding for report in study.claims for finding in report.records()]
    return record | {
        "crosscheck": None if study.crosscheck is None else study.crosscheck.record(),
        "undecided": [*d.undecided, *study.undecided],
        "verdict": study.verdict,
    }
