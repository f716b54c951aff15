"""A pattern's mean, Λ, Σ and terms as polynomials in n and p.

docs/method/exact-terms.md derives them.
"""

import json
from collections import Counter
from functools import cache
from itertools import combinations_with_replacement

from flint import fmpq

from stein_pipeline.models.subgraphs.counts import (
    ONE,
    RING,
    ZERO,
    Counts,
    Labelled,
    Polynomial,
    falling,
    p,
)
from stein_pipeline.models.subgraphs.patterns import SHAPES, columns_of, degrees, edges_of

Key = tuple[str | int, ...]  # a quantity's name, and then the numbers of any columns

CHANGES = (p, 1 - 2 * p)  # E[η² | ξ], where η = ξ′ − ξ: its constant, and its factor of ξ
DRIFTS = (p, -ONE)  # E[η | ξ]


class _Column:
    """The copies of one shape: in the whole graph, and through a pair once that is an edge."""

    def __init__(self, shape: str) -> None:
        edges = edges_of(SHAPES[shape])
        vertices = len(degrees(edges))
        (self.graph,) = Counts.of(Counter([Labelled(edges, vertices)]), roots=0).terms
        self.edges = len(edges)
        share = ONE / self.graph.automorphisms
        self.mean = falling(0, vertices) * p**self.edges * share
        self.copies, self.D = Counts(), Counts()
        self.copies.terms[self.graph] = share
        for edge in edges:
            for roots in (edge, edge[::-1]):
                order = [*roots, *(k for k in range(vertices) if k not in roots)]
                rest = (sorted(map(order.index, other)) for other in edges - {edge})
                rooted = Labelled(frozenset((u, v) for u, v in rest), vertices)
                self.D.add(Counts.of(Counter([rooted]), roots=2), share)

    def pull_of(self, other: "_Column") -> Polynomial:
        """The entry of NΛ, in the counts' own units, by which the other column pulls on this."""
        if other is self:
            return self.edges * ONE
        coefficient = self.graph.less_an_edge.terms.get(other.graph, ZERO)
        return -p * coefficient * fmpq(other.graph.automorphisms, self.graph.automorphisms)


def _D_tilde(columns: list[_Column]) -> Counts:
    """The target's row of (NΛ)⁻¹ applied to the columns' D, by back substitution."""
    row: dict[_Column, Polynomial] = {}
    total = Counts()
    for column in reversed(columns):
        rest = sum((x * later.pull_of(column) for later, x in row.items()), ZERO) if row else -ONE
        row[column] = -rest / column.edges
        total.add(column.D, row[column])
    return total


def _polynomials(shape: str) -> dict[Key, Polynomial]:
    columns = list(map(_Column, columns_of(shape)))
    found: dict[Key, Polynomial] = {}
    for i, first in enumerate(columns):
        found["mean", i] = first.mean
        for j, second in enumerate(columns):
            found["N Lambda", i, j] = first.pull_of(second)
    for (i, first), (j, second) in combinations_with_replacement(enumerate(columns), 2):
        found["Sigma", i, j] = first.copies.covariance(second.copies)
        both = second.D * first.D
        found["Var DD", i, j] = both.over_pairs(*CHANGES).variance()
        for k in range(j, len(columns)):
            found["E DDD", i, j, k] = both.mean_of_product(columns[k].D)
    D = columns[-1].D
    once = _D_tilde(columns) * D
    twice = once * D
    return found | {
        ("Var 2T",): once.over_pairs(*CHANGES).variance(),
        ("Var H",): once.over_pairs(*DRIFTS).variance(),
        ("Var K7",): twice.over_pairs(*DRIFTS).variance(),
        ("E K3",): once.mean_of_product(D),
        ("E K5",): twice.mean_of_product(D),
    }


@cache
def as_text(shape: str) -> str:
    """All of a shape's polynomials as one text, in which they travel to the workers."""
    return json.dumps([(key, str(x)) for key, x in _polynomials(shape).items()])


@cache
def from_text(text: str) -> dict[Key, Polynomial]:
    """The polynomials in a text that `as_text` has made."""
    return {tuple(key): Polynomial(x, RING) for key, x in json.loads(text)}
