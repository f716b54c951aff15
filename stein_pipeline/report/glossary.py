"""The manual's glossary, from which the page explains its terms."""

import re

from stein_pipeline.storage.files import bundled

_ROW = re.compile(r"^\| (.+?) \| (.+) \|$", re.MULTILINE)
# Words that stand for a term on the page, besides the term itself.
_OTHER_WORDS = {
    "Kolmogorov distance": ("largest error of a probability",),
    "Guarantee": ("guaranteed",),
    "Estimate": ("estimated",),
    "Size, or true size": ("true size", "size", "reject"),
    "Terms A, B and C": ("term A", "term B", "term C", "Theorem 2.1"),
    "Closed form": ("closed-form bound",),
    "Projected bounds": ("projected",),
    "Refined bounds": ("refined",),
    "Second-order bound": ("second-order",),
    "Joint bounds": ("joint",),
    "Step": ("coupling",),
    "W": ("column",),
}


def glossary() -> dict[str, str]:
    """The meaning of each term and of each other word for it, in plain text."""
    meanings = {}
    page = bundled("docs", "reference", "glossary.md").read_text(encoding="utf-8")
    for term, meaning in _ROW.findall(page):
        if term in ("Term", "---"):  # a table's heading
            continue
        name, *_ = term.split(", ")
        plain = re.sub(r"\[(.+?)\]\(.+?\)", r"\1", meaning).replace("`", "").replace("*", "")
        for word in (name, *_OTHER_WORDS.get(term, ())):
            meanings[word.lower()] = f"{name}: {plain}."
    return meanings
