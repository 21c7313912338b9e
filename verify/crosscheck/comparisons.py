"""Everything that is compared at one set of parameter values."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import mpmath
import sympy as sp

from maxloss.numeric.formula import evaluate
from maxloss.numeric.interface import Regime
from maxloss.numeric.solving import solve
from maxloss.symbolic.derivation import Derivation
from maxloss.symbolic.errors import MaxLossError, UndecidedError
from maxloss.symbolic.symbols import k as k_symbol
from maxloss.symbolic.symbols import theta as theta_symbol
from maxloss.verify.crosscheck.ledger import Check, Ledger
from maxloss.verify.crosscheck.points import Values
from maxloss.verify.crosscheck.report import FLOATING_POINT, MPMATH
from maxloss.verify.crosscheck.worst_case import HELD_DIGITS, Measured, measured
from maxloss.verify.drawing import readable
from maxloss.verify.reference import Estimate, Reference
from maxloss.verify.reference.formula import constant, rational

_DIGITS, _NESTED_DIGITS, _FINER = 30, 20, 8
# What the solver promises in floats, for a closed Λ and for an integral.
_SOLVER_TOLERANCE = {False: 1e-11, True: 1e-9}
_ENTROPIES = (sp.Rational(3, 10), sp.Rational(23, 10))
_LANDMARKS = {"θ_max": "theta_max", "ess sup": "ess_sup", "k_max": "k_max"}
_UNIT = Estimate(mpmath.mpf(1), mpmath.mpf(0))


def _has_integral(expr: sp.Basic) -> bool:
    return bool(expr.has(sp.Integral, sp.Sum))


def _short(value: sp.Expr) -> str:
    return f"{float(value):.10g}"


class Comparisons:
    def __init__(self, derivation: Derivation, values: Values, ledger: Ledger, digits: int | None):
        self.derivation, self.values, self.ledger = derivation, values, ledger
        self.floats = Reference(derivation.model.at(values))
        self.nested = self.floats.depth > 1 or _has_integral(derivation.cgf)
        self.digits = digits or (_NESTED_DIGITS if self.nested else _DIGITS)
        self.precise = self.floats.with_digits(self.digits)
        self.finer = self.precise.with_digits(self.digits + _FINER)

    def _point(self, **named: sp.Expr) -> str:
        pairs = [*((symbol.name, value) for symbol, value in self.values.items()), *named.items()]
        return ", ".join(f"{name} = {_short(value)}" for name, value in pairs)

    def _compare(self, check: Check, *, floats: bool = False, precise: bool = False) -> None:
        if floats:
            self.ledger.compare(check, self.floats, self.precise)
        if precise:
            self.ledger.compare(check, self.precise, self.finer)

    def _formula(
        self, expr: Any, extra: Values | None = None, digits: int | None = None
    ) -> Callable[[], Estimate]:
        """A derived formula's value, computed once and when it is first needed."""
        digits = digits or self.digits

        def value() -> Estimate:
            found = evaluate(expr, self.values | (extra or {}), digits)
            if found != found and _has_integral(sp.S(expr)):
                raise UndecidedError("The derived integral could not be evaluated.")
            return Estimate(found, abs(found) * 10.0 ** (1 - digits))

        return cache(value)

    def run(self, given: Sequence[sp.Expr], thorough: bool) -> None:
        """`thorough` adds a second k, and runs in mpmath what is otherwise run in floats alone."""
        self._landmarks()
        own = self.ledger.attempt(
            "MaxLoss", FLOATING_POINT, self._point(), partial(self._entropies, thorough)
        )
        for index, k in enumerate(own or []):
            self._at_entropy(
                k,
                formulas=True,
                precise=not self.nested or (thorough and index == 0),
                solver=thorough,
            )
        for k in given:
            self._at_entropy(k, formulas=False, precise=not self.nested, solver=False)

    def _landmarks(self) -> None:
        derivation = self.derivation
        if derivation.theta_max is None:
            reason = " ".join(derivation.undecided) or "The derivation leaves it open."
            self.ledger.undecided("θ_max", MPMATH, self._point(), reason)
        for quantity, name in _LANDMARKS.items():
            if (formula := getattr(derivation, name)) is not None:
                check = Check(
                    quantity, self._point(), self._formula(formula), partial(_landmark, name)
                )
                self._compare(check, precise=True)

    def _entropies(self, thorough: bool) -> list[sp.Expr]:
        """Values of k in the generic regime, and one just past its end."""
        usual = list(_ENTROPIES[::-1][: 2 if thorough else 1])
        try:
            end = float(self.floats.k_max.value)
        except UndecidedError:
            return usual
        if end == float("inf"):
            return usual
        if end < 1e-12:
            return usual[:1]
        inside = [k for k in usual if k < 0.8 * end] or [readable(0.4 * end)]
        return [*inside[:1], *[readable(0.9 * end)][:thorough], readable(1.1 * end)]

    def _at_entropy(self, k: sp.Expr, *, formulas: bool, precise: bool, solver: bool) -> None:
        point, solved = self._point(k=k), cache(lambda reference: reference.solve(k))
        worst = self.ledger.attempt(
            "MaxLoss", FLOATING_POINT, point, partial(self._roughly, solved)
        )
        if worst is None:
            return
        generic = worst.regime == Regime.GENERIC and k > 0
        spread = float(sp.sqrt(k)) / worst.theta_bar.value if generic else 0
        if formulas:
            self._cumulant(k, worst.regime, spread, precise)

        def max_loss(reference: Reference) -> Estimate:
            return solved(reference).max_loss

        derivation, at_k = self.derivation, {k_symbol: k}
        if derivation.max_loss is not None and k > 0:
            check = Check(
                "MaxLoss, closed form",
                point,
                self._formula(derivation.max_loss, at_k),
                max_loss,
                spread,
            )
            self._compare(check, floats=True, precise=precise or not generic)
        if derivation.theta_bar is not None and formulas and worst.regime != Regime.INFINITE:
            derived = self._formula(derivation.theta_bar, at_k)
            check = Check(
                "θ̄, closed form", point, derived, lambda reference: solved(reference).theta_bar
            )
            self._compare(check, floats=True, precise=precise or not generic)
        self._solver(k, solved, spread, precise and solver)
        if formulas and generic:
            self._worst_case(k, solved, spread, precise and solver and not self.nested)

    def _roughly(self, solved: Callable[[Reference], Any]) -> Any:
        try:
            return solved(self.floats)
        except UndecidedError:
            return solved(self.precise)

    def _cumulant(self, k: sp.Expr, regime: Regime, spread: Any, precise: bool) -> None:
        """At the θ where the reference route has already integrated, if there is one."""
        derivation = self.derivation
        if regime == Regime.GENERIC:
            probe = self.ledger.attempt(
                "Λ", FLOATING_POINT, self._point(k=k), partial(self.floats.probe, k)
            )
        elif (regime == Regime.INFINITE and derivation.theta_max == 0) or (
            regime == Regime.SATURATED and self.floats.k_max.value < 1e-12
        ):
            probe = sp.Rational(7, 10)
        else:
            return
        if probe is None:
            return
        formulas = [
            ("Λ", derivation.cgf, Reference.cgf, k),
            ("Λ′", derivation.cgf_prime, Reference.cgf_prime, spread),
        ]
        equation = derivation.k_equation
        formulas.append(
            ("k-equation", equation.lhs - equation.rhs + k_symbol, Reference.entropy, k)
        )
        digits = self.digits if precise else 14
        for quantity, formula, method, scale in formulas[: 1 if regime == Regime.INFINITE else 3]:
            derived = self._formula(formula, {theta_symbol: probe, k_symbol: k}, digits)
            check = Check(
                quantity, self._point(θ=probe), derived, partial(method, theta=probe), float(scale)
            )
            self._compare(check, floats=True, precise=precise)

    def _solver(
        self, k: sp.Expr, solved: Callable[[Reference], Any], spread: Any, precise: bool
    ) -> None:
        point, integral = self._point(k=k), _has_integral(self.derivation.cgf)

        @cache
        def solution(digits: int | None) -> Any:
            return solve(self.derivation, k, self.values, digits=digits)

        def max_loss(digits: int | None) -> Estimate:
            value = solution(digits).max_loss
            if (
                digits is None
                and solution(digits).regime != Regime.INFINITE
                and mpmath.isinf(value)
            ):
                return max_loss(self.digits)  # Beyond the range of floats.
            tolerance = 10.0 ** (1 - digits) if digits else _SOLVER_TOLERANCE[integral]
            return Estimate(mpmath.mpmathify(value), max(abs(value), spread) * tolerance)

        for digits in (None, self.digits)[: 1 + precise]:
            check = Check(
                "MaxLoss, solver",
                point,
                partial(max_loss, digits),
                lambda r: solved(r).max_loss,
                spread,
            )
            self._compare(check, floats=digits is None, precise=digits is not None)
        if not self._is_at_border(k):
            check = Check(
                "regime", point, lambda: solution(None).regime, lambda r: solved(r).regime
            )
            self._compare(check, floats=True)

    def _is_at_border(self, k: sp.Expr) -> bool:
        """Floats cannot tell the regimes apart here, and MaxLoss is the same in both."""
        try:
            return bool(k > 0 and self.floats.k_max.overlaps(Estimate(float(k), 1e-13 * float(k))))
        except UndecidedError:
            return False

    def _worst_case(
        self, k: sp.Expr, solved: Callable[[Reference], Any], spread: Any, precise: bool
    ) -> None:
        @cache
        def measure(reference: Reference) -> tuple[Measured, Any]:
            root, worst = solved(reference).theta_bar, self.derivation.worst_case
            if worst is None:
                raise UndecidedError("The derivation reports no worst case.")
            values = self.values | {k_symbol: k, theta_symbol: rational(root.value, HELD_DIGITS)}
            digits = (reference.digits or 15) + 2
            law = worst.map(partial(_in_numbers, values=values, digits=digits), checked=False)
            blur = 100 * (root.error / root.value + 10.0**-digits) * (1 + float(k))
            return measured(law, reference.model, reference.digits), blur

        def gap(name: str, scale: Any, reference: Reference) -> Estimate:
            try:
                found, blur = measure(reference)
            except UndecidedError:
                raise
            except MaxLossError:  # Its parameters are not those of a law.
                return Estimate(mpmath.nan, 0)
            value, error = getattr(found, name)
            return Estimate(value, error + blur * max(scale, abs(value)))

        def expected_loss(reference: Reference) -> Estimate:
            return solved(reference).max_loss

        for reference, finer in [(self.floats, self.precise), (self.precise, self.finer)][
            : 1 + precise
        ]:
            for quantity, name, expected, scale in (
                ("worst case, mass", "mass", lambda _: _UNIT, 1),
                (
                    "worst case, relative entropy",
                    "entropy",
                    lambda _: constant(k, HELD_DIGITS),
                    1 + float(k),
                ),
                ("worst case, expected loss", "loss", expected_loss, spread),
            ):
                check = Check(
                    quantity,
                    self._point(k=k),
                    partial(gap, name, scale, reference),
                    expected,
                    scale,
                )
                self.ledger.compare(check, reference, finer)


def _landmark(name: str, reference: Reference) -> Any:
    return getattr(reference, name)


def _in_numbers(expr: sp.Basic, values: Values, digits: int) -> sp.Basic:
    """With numbers for all but the factors. What does not depend on θ or k stays exact."""
    expr = sp.S(expr)
    if not (expr.has(theta_symbol, k_symbol) or _has_integral(expr)):
        return expr.xreplace(values)
    if isinstance(expr, sp.Expr) and expr.free_symbols <= values.keys():
        value = evaluate(expr, values, digits if _has_integral(expr) else HELD_DIGITS)
        if not mpmath.isfinite(value):
            raise (UndecidedError if _has_integral(expr) else MaxLossError)(
                f"{expr} has no finite value."
            )
        return rational(value, HELD_DIGITS - 5)
    return expr.func(*(_in_numbers(argument, values, digits) for argument in expr.args))
