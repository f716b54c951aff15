"""Comments in square brackets, as NEXUS and MEGA have them."""

import re

from stein_pipeline.errors import InputError

_BRACKET = re.compile(r"[\[\]]")
_BRACKET_OR_WORD = re.compile(r"[\[\]]|(?<!\w)'(?:[^'\n]|'')*'")


def without_comments(text: str, name: str, quotes: bool) -> str:
    """Comments nest, and their line ends are kept. With `quotes`, a quoted word holds none."""
    parts, depth, kept, position = [], 0, 0, 0
    while found := (_BRACKET_OR_WORD if quotes and not depth else _BRACKET).search(text, position):
        position = found.end()
        if found[0] == "[":
            if not depth:
                parts.append(text[kept : found.start()])
                kept = found.start()
            depth += 1
        elif found[0] == "]" and depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", kept, position) or " ")
                kept = position
    if depth:
        line = text.count("\n", 0, kept) + 1
        raise InputError(f"{name}, line {line}: this comment is never closed with a ']'.")
    return "".join([*parts, text[kept:]])
