"""The graphs on up to four vertices, by their names or by their edges."""

from functools import cache
from typing import Any

from stein_pipeline.errors import InputError, suggest
from stein_pipeline.models.axes import Text

Edges = frozenset[tuple[int, int]]  # each with its smaller vertex first

MOST_VERTICES = 4
# Every such graph with no isolated vertex, in the order of the columns and of the kernels' counts.
SHAPES = {
    "edge": "01",
    "two-star": "01 02",
    "two-edges": "01 23",
    "triangle": "01 02 12",
    "three-path": "01 12 23",
    "three-star": "01 02 03",
    "four-cycle": "01 12 23 03",
    "paw": "01 02 12 23",
    "diamond": "01 02 12 13 23",
    "four-clique": "01 02 03 12 13 23",
}


def edges_of(text: str) -> Edges:
    """The edges in a text such as "01 12 20". The vertices are numbered as they appear."""
    words = text.replace(",", " ").split()
    if not all(len(word) == 2 and word.isdecimal() for word in words):
        hint = suggest(text, SHAPES)
        raise InputError(f'unknown pattern {text!r}. {hint} Or give its edges, as in "01 12 20".')
    vertices = list(dict.fromkeys("".join(words)))
    pairs = [sorted(map(vertices.index, word)) for word in words]
    edges = frozenset((u, v) for u, v in pairs if u != v)
    if not words or len(edges) < len(words):
        raise InputError(f"the pattern {text!r} needs edges, with no loop and none of them twice.")
    if len(vertices) > MOST_VERTICES:
        raise InputError(
            f"the pattern {text!r} has {len(vertices)} vertices; the limit is {MOST_VERTICES}."
        )
    return edges


def degrees(edges: Edges) -> list[int]:
    """The positive degrees, ascending. On up to four vertices they tell every graph apart."""
    ends = [vertex for edge in edges for vertex in edge]
    return sorted(map(ends.count, set(ends)))


def name_of(edges: Edges) -> str:
    """The name of the shape that these edges form."""
    return next(name for name, text in SHAPES.items() if degrees(edges_of(text)) == degrees(edges))


@cache
def shape_of(pattern: str) -> str:
    """The name of the shape that a user has given, by its name or by its edges."""
    return pattern if pattern in SHAPES else name_of(edges_of(pattern))


@cache
def columns_of(shape: str) -> tuple[str, ...]:
    """The shapes that some of a shape's edges form, by their numbers of edges. It is the last."""
    edges = edges_of(SHAPES[shape])
    found = {shape}
    for edge in edges if len(edges) > 1 else ():
        found.update(columns_of(name_of(edges - {edge})))
    return tuple(name for name in SHAPES if name in found)


class Pattern(Text):
    """An axis whose values are patterns."""

    def check(self, name: str, value: Any) -> str:
        text = super().check(name, value)
        shape_of(text)
        return text
