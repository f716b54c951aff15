"""A user's text for LaTeX, such that it stays text and needs no package or font of its own."""

import re
import unicodedata

_SPECIAL = {
    **{x: f"\\{x}" for x in "#$%&_{}"},
    "`": "{}`",  # which would join a ! or a ? before it
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "ł": r"\l{}",
    "–": r"\textendash{}",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u030a\u0327", "`'^~\"vrc", strict=True))
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {x: _GREEK[x.lower()].title() for x in "ΓΔΘΛΞΠΣΥΦΨΩ"}


def escaped(text: str) -> str:
    """The text on one line. A character that LaTeX's own fonts lack is given by its number."""
    line = " ".join(unicodedata.normalize("NFC", text).split())
    return re.sub("-(?=-)", "-{}", "".join(map(_character, line)))  # two would make a dash


def in_math(text: str) -> str:
    """The text with each word as a formula, in which a notebook knows LaTeX's commands too."""
    return " ".join(rf"$\text{{{escaped(word)}}}$" for word in text.split())


def scientific(number: str) -> str:
    """A number as Python writes it, such as 1e-05, for a formula."""
    digits, _, exponent = number.partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def _character(x: str) -> str:
    if x in _SPECIAL:
        return _SPECIAL[x]
    if x in _GREEK:
        return f"$\\{_GREEK[x]}$"
    if x.isascii() and x.isprintable():
        return x
    parts = unicodedata.normalize("NFD", x)
    letter, accent = parts[0], parts[1:]
    if letter.isascii() and letter.isalpha() and accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{letter}}}"
    return f"[U+{ord(x):04X}]"
