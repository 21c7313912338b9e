"""Cutting text into tokens, with the characters that a PDF leaves in it."""

import re
import unicodedata
from collections.abc import Iterator

from lark import Token

from maxloss.symbolic.parsing.limits import MOST_NESTING
from maxloss.symbolic.parsing.names import GREEK
from maxloss.symbolic.parsing.syntax import Misread

SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SUBSCRIPTS = str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
_LOOKALIKES = dict(
    zip("−–‐‑×·⋅∙∗÷⁄∕∼∣∧∨\u200b\ufeff\u0305", "----*****///~|&|  \u0304", strict=True)
)
_RELATIONS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "=": "=="}
_LETTERS = "".join(GREEK)
_PATTERNS = {
    "SPACE": r"\s+",
    "NUMBER": r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "FRACTION": "[½⅓⅔¼¾]",
    "NAME": rf"(?:[{_LETTERS}]\u0304?(?:_[A-Za-z0-9_]+|[0-9]*)|[A-Za-z_][A-Za-z0-9_]*|∞)[₀-₉]*",
    "POWER": r"\*\*|\^",
    "RELATION": "[<>=!]=|[<>≤⩽≥⩾≠]",
    "SUPERSCRIPT": "[⁻⁺]?[⁰¹²³⁴-⁹]+",
    "SIGN": "[-+]",
    "TIMES": r"\*",
    "OVER": "/",
    "ROOT": "√",
    "BANG": "!",
    "_AND": "&&?",
    "_TILDE": "~",
    "_COMMA": ",",
    "_EQUALS": "=",
    "_OPEN": r"[({]",
    "_CLOSE": r"[)}]",
    "_OPEN_LIST": r"\[",
    "_CLOSE_LIST": r"\]",
    "BAR": r"\|",
    "OTHER": ".",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _PATTERNS.items()))
_WORDS = {"and": "_AND", "or": "_OR", "not": "_NOT"}
_PYTHON = re.compile(
    r"__|\b(?:import|def|class|return|for|while|if|else|exec|eval|None)\b|\blambda\b[\w\s,]*:"
    r"|[A-Za-z_)\]]\.[A-Za-z_]"
)
_ADVICE = {
    "%": "Write a percentage as a decimal, such as 0.05.",
    ";": "Give each formula or law separately.",
    "'": "Primes and quotes have no meaning here.",
}
_PAIRS = {"(": ")", "[": "]", "{": "}", "|": "|"}
_ENDS = {"NUMBER", "NAME", "SUPERSCRIPT", "BANG", "_CLOSE", "_CLOSE_LIST", "_CLOSE_BAR"}
_BEGINS = {"NUMBER", "NAME", "ROOT", "_OPEN", "_OPEN_LIST", "_OPEN_BAR"}
# After a value, a bar opens |x| if it is followed closely by a formula and another bar.
_BARRED = re.compile(r"\|[^\s|<>=≤≥≠&][^|<>=≤≥≠&]*\|")


def plain_character(character: str) -> str:
    """The usual form of an italic or variant letter, or of a sign."""
    if character in _LOOKALIKES:
        return _LOOKALIKES[character]
    if unicodedata.category(character) in ("Ll", "Lu"):
        plain = unicodedata.normalize("NFKC", character)
        return plain if len(plain) == 1 else character
    return character


def spelled(name: str) -> str:
    """A name in ASCII: σ₁ is sigma_1, and θ̄ is theta_bar."""
    if name.isascii():
        return name
    name = re.sub("[₀-₉]+", r"_\g<0>", name).translate(_SUBSCRIPTS).replace("\u0304", "_bar")
    return GREEK.get(name[0], name[0]).replace("∞", "oo") + name[1:]


def _raw(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind, value, start = str(match.lastgroup), match.group(), match.start()
        if kind == "OTHER":
            cause = f"the character {value!r} has no meaning in a formula. {_ADVICE.get(value, '')}"
            raise Misread(cause.strip(), start)
        if kind == "FRACTION":
            above, below = unicodedata.normalize("NFKC", value).split("⁄")
            parts = {"_OPEN": "(", "NUMBER": above, "OVER": "/"}.items()
            if text[start - 1 : start].isdigit():
                raise Misread("a mixed number is ambiguous. Write a decimal.", start)
            yield from (Token(*p, start) for p in [*parts, ("NUMBER", below), ("_CLOSE", ")")])
        elif kind != "SPACE":
            yield Token(_WORDS.get(value, kind), value, start)


def _track(token: Token, opened: list[Token]) -> None:
    if token.type.startswith("_OPEN"):
        opened.append(token)
        if len(opened) > MOST_NESTING:
            raise Misread(f"it is nested too deeply; the limit is {MOST_NESTING} levels.", token)
    elif token.type.startswith("_CLOSE"):
        if not opened:
            raise Misread(f"unbalanced bracket: this '{token}' closes nothing.", token)
        if _PAIRS[opened[-1].value] != token.value:
            raise Misread(f"unbalanced bracket: '{opened[-1]}' is closed by '{token}'.", token)
        opened.pop()


def tokenize(text: str) -> list[Token]:
    """Tokens for text.lark. BESIDE stands between two values that have no operator."""
    if not text.isascii():
        text = "".join(map(plain_character, text))
    if code := _PYTHON.search(text):
        advice = "Write a formula such as Max(x - 1, 0) or Piecewise((1, x > 0), (0, True))."
        raise Misread(f"this is Python code, which is never run. {advice}", code.start())
    tokens: list[Token] = []
    opened: list[Token] = []
    for token in _raw(text):
        before = tokens[-1].type if tokens else ""
        if token.type == "BAR":
            if before in _ENDS and opened and opened[-1].value == "|":
                token.type = "_CLOSE_BAR"
            elif before in _ENDS and not _BARRED.match(text, token.start_pos or 0):
                token.type = "_OR"
            else:
                token.type = "_OPEN_BAR"
        elif token.type == "_EQUALS" and not (opened and before == "NAME"):
            token.type = "RELATION"
        if token.type == "RELATION":
            token = token.update(value=_RELATIONS.get(token.value, token.value))
        _track(token, opened)
        applied = before == "NAME" and token.value in "(["
        if before in _ENDS and token.type in _BEGINS and not applied:
            tokens.append(Token("BESIDE", token.value, token.start_pos))
        tokens.append(token)
    if opened:
        raise Misread(f"unbalanced bracket: this '{opened[-1]}' is never closed.", opened[-1])
    return tokens
