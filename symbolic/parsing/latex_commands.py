"""The LaTeX commands that are understood, by what they do."""

import re

from maxloss.symbolic.parsing.names import GREEK


def _commands(names: str) -> set[str]:
    return {"\\" + name for name in names.split()}


def _tokens(kind: str, value: str | None, spellings: str) -> dict[str, tuple[str, str]]:
    return {spelling: (kind, value or spelling) for spelling in spellings.split()}


SPACES = {"\\ ", "~", "\\\n"} | _commands(
    ", ; : ! > quad qquad thinspace medspace thickspace enspace negthinspace "
    "displaystyle textstyle scriptstyle limits nolimits nonumber notag"
)
WITHOUT_MEANING = _commands("hspace hspace* tag tag* label")
"""Skipped together with their argument."""

SIZES = {
    size + side for size in _commands("big Big bigg Bigg") for side in ("", "l", "r")
} | _commands("left right mleft mright")
BARS = {"|", r"\vert"}
ACCENTS = {r"\overline": "bar", r"\widehat": "hat", r"\widetilde": "tilde"}
ACCENTS |= {rf"\{name}": name for name in ("bar", "hat", "tilde")}
WORDS = _commands("operatorname operatorname* mathrm mathit mathsf text textrm textit textup mbox")
INDICATOR_FONTS = _commands("mathbb mathbf mathds mathbbm")
LETTERS = {rf"\{name}": name for name in GREEK.values()} | GREEK | {r"\infty": "oo", "∞": "oo"}
VARIANTS = {rf"\var{name}": name for name in ("epsilon", "theta", "rho", "sigma", "phi", "kappa")}
VARIANTS[r"\ell"] = "l"
FUNCTION_COMMANDS = _commands(
    "exp log ln max min sin cos tan cot sec csc sinh cosh tanh coth "
    "arcsin arccos arctan sgn erf erfc"
)
TWO_ARGUMENTS = dict.fromkeys(_commands("frac tfrac dfrac cfrac nicefrac sfrac"), "_FRACTION")
TWO_ARGUMENTS |= dict.fromkeys(_commands("binom tbinom dbinom"), "_BINOMIAL")
ENVIRONMENTS = {"cases": "CASES", "dcases": "CASES", "pmatrix": "MATRIX", "bmatrix": "MATRIX"}
SILENT_WORDS = {"", "for", "if", "when"}
KEYWORDS = {"and": "_AND", "or": "_OR", "otherwise": "OTHERWISE", "else": "OTHERWISE"}

SIMPLE = {
    **_tokens("SIGN", None, "+ -"),
    **_tokens("TIMES", None, r"* \cdot \times \ast"),
    **_tokens("OVER", None, "/"),
    **_tokens("RELATION", "==", "= =="),
    **_tokens("RELATION", "<", r"< \lt"),
    **_tokens("RELATION", ">", r"> \gt"),
    **_tokens("RELATION", "<=", r"<= ≤ \le \leq \leqslant"),
    **_tokens("RELATION", ">=", r">= ≥ \ge \geq \geqslant"),
    **_tokens("RELATION", "!=", r"≠ \ne \neq"),
    **_tokens("_AND", None, r"\wedge \land"),
    **_tokens("_OR", None, r"\vee \lor"),
    **_tokens("_NOT", None, r"\neg \lnot"),
    **_tokens("OPEN", None, r"( [ \{ \lvert \lfloor \lceil"),
    **_tokens("_CLOSE", None, r") ] \} \rvert \rfloor \rceil"),
    **_tokens("OPEN", r"\{", r"\lbrace"),
    **_tokens("_CLOSE", r"\}", r"\rbrace"),
    **_tokens("_OPEN_BRACE", None, "{"),
    **_tokens("_CLOSE_BRACE", None, "}"),
    **_tokens("_COMMA", None, ","),
    **_tokens("_SEMICOLON", None, ";"),
    **_tokens("_ATOP", None, r"\over"),
    **_tokens("PRIME", None, "' ′"),
    **_tokens("BANG", None, "!"),
    **_tokens("PERCENT", None, r"\%"),
    **_tokens("SERIES", None, r"\sum \prod"),
}

ADVICE = {
    r"\pm": "A formula with ± is two formulas: give one.",
    r"\|": "For an absolute value, write |x|.",
    r"\approx": "Only exact statements can be checked.",
    r"\boldsymbol": "Write vectors out in their components.",
    r"\mathbf": "Write vectors out in their components.",
    "%": r"In LaTeX, % starts a comment; a percentage is \%.",
}

_WRAPPED = re.compile(
    r"\s*(?:\$\$?|\\\[|\\\(|\\begin\{(?:equation|displaymath)\*?\})"
    r"(.*?)(?:\$\$?|\\\]|\\\)|\\end\{(?:equation|displaymath)\*?\})\s*",
    re.DOTALL,
)


_ONLY_IN_LATEX = re.compile(r"[\\$]|[\^_]\{|\^\+\s*(?:$|[*/)])|\^\+\s+[-+]")


def is_latex(text: str) -> bool:
    return bool(_ONLY_IN_LATEX.search(text))


def formula_span(text: str) -> tuple[int, int]:
    """Where the formula lies, without the dollars or the environment around it."""
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped.span(1) if wrapped else (0, len(text))
