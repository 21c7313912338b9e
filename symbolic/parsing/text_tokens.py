"""Cutting text into tokens, with the characters that a PDF leaves in it."""

import re
import unicodedata
from collections.abc import Iterator

from lark import Token

from maxloss.symbolic.parsing.brackets import Tokens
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
    "NAME": (
        rf"W₋₁|(?:[{_LETTERS}]\u0304?(?:_[A-Za-z0-9_]+|[0-9]*)[₀-₉]*|Lambda(?=['′″]))['′″]*"
        r"|[A-Za-z_][A-Za-z0-9_]*[₀-₉]*|∞"
    ),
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
    r"__|\b(?:import|def|class|return|for|while|if|else|exec|eval|None)\b|\blambda\b[\w\s,]{0,40}:"
    r"|[A-Za-z_)\]]\.[A-Za-z_]"
)
_ADVICE = {
    "%": "Write a percentage as a decimal, such as 0.05.",
    ";": "Give each formula or law separately.",
    "'": "Primes and quotes have no meaning here.",
}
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
    name = name.replace("″", "''").replace("′", "'").replace("'", "_prime")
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


def _kind(token: Token, tokens: Tokens, text: str) -> str:
    """The kind of a token that has several."""
    if token.type == "BAR":
        if tokens.closes_bar():
            return "_CLOSE_BAR"
        is_or = tokens.after_value() and not _BARRED.match(text, token.start_pos or 0)
        return "_OR" if is_or else "_OPEN_BAR"
    is_keyword = tokens.opened and tokens.last == "NAME"
    return "RELATION" if token.type == "_EQUALS" and not is_keyword else token.type


def tokenize(text: str) -> list[Token]:
    """Tokens for text.lark. BESIDE stands between two values that have no operator."""
    if not text.isascii():
        text = "".join(map(plain_character, text))
    if code := _PYTHON.search(text):
        advice = "Write a formula such as Max(x - 1, 0) or Piecewise((1, x > 0), (0, True))."
        raise Misread(f"this is Python code, which is never run. {advice}", code.start())
    tokens = Tokens()
    for token in _raw(text):
        kind, value, position = _kind(token, tokens, text), str(token), token.start_pos or 0
        applied = tokens.last == "NAME" and value in "(["
        if kind in _BEGINS and tokens.after_value() and not applied:
            tokens.add("BESIDE", value, position)
        tokens.add(kind, _RELATIONS.get(value, value) if kind == "RELATION" else value, position)
    return tokens.finished()
