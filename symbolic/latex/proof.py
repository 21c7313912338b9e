"""The proof: the steps that were taken, and the argument for each regime."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from maxloss.symbolic.latex.laws import listing
from maxloss.symbolic.latex.measuring import width
from maxloss.symbolic.latex.printer import scripted
from maxloss.symbolic.latex.prose import Prose
from maxloss.symbolic.notation.outline import states_cgf
from maxloss.symbolic.problem import Step
from maxloss.symbolic.spelling import statement_latex
from maxloss.symbolic.symbols import theta

_WIDEST_SUBSCRIPT = 45
# What suits a report on a terminal does not always suit a paper.
_REWORDED = {
    "definition": "By definition, $Λ(θ) = log E[exp(θL)]$.",
    "heavy_tail": "Write $f$ for the density. {}",
}
_DUALITY = (
    r"For every law $<Q>$ and every $<θ> > 0$, Jensen's inequality gives "
    r"$<θ> \, <E>_{<Q>}[<L>] \le D(<Q> \,\|\, <ν>) + <Λ>(<θ>)$. The law with density "
    r"$\exp(<θ> <L> - <Λ>(<θ>))$ against $<ν>$ attains this bound; its expected loss is "
    r"$<Λ′>(<θ>)$, and its relative entropy $<θ> <Λ′>(<θ>) - <Λ>(<θ>)$ rises from $0$ to {end} "
    r"as $<θ>$ goes from $0$ to $<θ_max>$. This proves the generic case."
)
_BEYOND = {
    "saturated": (
        r"No law has an expected loss above $<top> <L>$, and $<ν>$ conditioned on that loss has "
        r"relative entropy $<k_max>$, which proves the saturated case."
    ),
    "unattained": (
        r"In the unattained case the bound at $<θ_max>$ is approached by moving ever less mass "
        r"ever further into the tail."
    ),
    "infinite": (
        r"With $<θ_max> = 0$, moving mass far enough into the tail raises the expected loss "
        r"beyond any bound, at a cost in relative entropy that is as small as one likes."
    ),
}


class Proof:
    def __init__(self, prose: Prose) -> None:
        self._prose, self._math, self._say = prose, prose.math, prose.say
        self._stated: set[str] = set()
        self._parts = 0

    def _identity(self, step: Step) -> str:
        if step.statement in self._stated:
            return ""
        self._stated.add(step.statement)
        text = statement_latex(
            _REWORDED.get(step.rule, "{}").format(step.statement), self._prose.letters
        )
        return text.replace("k-equation", self._say("$<k>$-equation"))

    def _subject(self, step: Step) -> tuple[str, str]:
        """The loss that a step is about in words, and the name of its cumulant function."""
        prose, cgf = self._prose, self._say("<Λ>")
        if not step.depth and step.loss == prose.model.loss:
            return "", self._say("<Λ>(<θ>)")
        loss = self._math.inline(step.loss)
        laws = [prose.laws.factor(factor, prose.random) for factor in prose.other_laws(step)]
        words, subscript = f"${loss}$" + (f", where {listing(laws)}," if laws else ""), loss
        if width(loss) > _WIDEST_SUBSCRIPT or (laws and step.loss in prose.model.symbols.values()):
            self._parts += 1
            subscript = str(self._parts)
        given = ", ".join(map(prose.printer.doprint, prose.given(step)))
        words += given and f" given ${given}$"
        argument = self._say("<θ>") + (given and rf" \mid {given}")
        return words, f"{scripted(cgf, f'_{{{subscript}}}')}({argument})"

    def _step(self, step: Step) -> Iterator[str]:
        prose = self._prose
        if step.definitions:
            sides = (map(self._math.inline, definition.args) for definition in step.definitions)
            yield prose.sentence(f"Put {listing([f'${left} = {right}$' for left, right in sides])}")
        if step.rule == "closed_form" and self._has_drift():
            yield self._say("A term of $<Λ>$ that is linear in $<θ>$ only shifts the loss.")
        yield (identity := self._identity(step))
        if not states_cgf(step):
            return
        words, cgf = self._subject(step)
        if not words and step.cgf == prose.derivation.cgf:
            yield self._say(
                ("This" if identity else "Once more, this") + " gives the stated $<Λ>$."
            )
            return
        opening = f"For {words} this gives" if identity else f"In the same way, {words} has"
        opening = opening if words else "This gives"
        if self._math.is_short(step.cgf):
            yield prose.sentence(f"{opening} ${cgf} = {self._math.inline(step.cgf)}$")
        else:
            yield f"{opening}\n{self._math.display([(cgf, step.cgf)])}"

    def _has_drift(self) -> bool:
        terms = sp.Add.make_args(self._prose.derivation.cgf)
        return any(term.has(theta) and not (term / theta).has(theta) for term in terms)

    def paragraphs(self) -> Iterator[str]:
        prose = self._prose
        solving = [step for step in prose.steps if step.rule == "closed_form"]
        sentences = []
        if prose.case_of_steps is not None:
            case = self._math.inline(prose.case_of_steps)
            sentences.append(prose.sentence(f"We give the steps for the case ${case}$"))
        for step in prose.steps:
            sentences += self._step(step) if step not in solving else []
        yield "\n".join(filter(None, sentences))
        sentences = []
        if "generic" in prose.regimes:
            end = {sp.oo: r"$\infty$", None: "its supremum"}.get(
                prose.derivation.k_max, "$<k_max>$"
            )
            sentences.append(self._say(_DUALITY.replace("{end}", end)))
            for step in solving:
                sentences += self._step(replace(step, definitions=()))
        sentences += [self._say(_BEYOND[regime]) for regime in prose.regimes if regime in _BEYOND]
        if sentences:
            yield "\n".join(filter(None, sentences))
