"""Sums of counts of small graphs in G(n, p), with coefficients that are polynomials in n and p.

The count of a graph F is the number of injective maps of its vertices under which all its edges are
present. In a *rooted* graph the vertices 0 and 1 stay at the two ends of one given pair.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, permutations
from typing import Any, NamedTuple

import rustworkx
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from stein_pipeline.models.subgraphs.patterns import Edges

Polynomial = fmpq_mpoly
RING = fmpq_mpoly_ctx.get(("n", "p"), "lex")
n, p = RING.gens()
ZERO, ONE = RING.constant(0), RING.constant(1)


@cache
def falling(start: int, count: int) -> Polynomial:
    """(n − start)(n − start − 1)…, with so many factors."""
    return falling(start, count - 1) * (n - start - count + 1) if count else ONE


@dataclass(frozen=True, eq=False)
class Graph:
    """The one graph that stands for its class under isomorphism. Only a root may be isolated."""

    edges: Edges
    vertices: int
    roots: int  # 0 or 2
    labelled: Any  # for the library, with a colour at each vertex that isomorphisms keep

    @cached_property
    def automorphisms(self) -> int:
        return sum(1 for _ in rustworkx.vf2_mapping(self.labelled, self.labelled, **_MATCHING))

    @cached_property
    def less_an_edge(self) -> "Counts":
        """The sum over the edges of the count without that edge."""
        parts = (Labelled(self.edges - {edge}, self.vertices) for edge in self.edges)
        return Counts.of(Counter(parts), self.roots)


class Labelled(NamedTuple):
    """A graph on the vertices 0, 1, …, of which any may be isolated."""

    edges: Edges
    vertices: int


_MATCHING: Any = {"node_matcher": int.__eq__, "id_order": False}
_BY_COLOURS: defaultdict[tuple[int, ...], list[Graph]] = defaultdict(list)


@cache
def _graph_of(edges: Edges, roots: int) -> Graph:
    """The graph that stands for the one with these edges and roots."""
    vertices = sorted({*range(roots), *(vertex for edge in edges for vertex in edge)})
    number = {vertex: k for k, vertex in enumerate(vertices)}
    edges = frozenset((number[u], number[v]) for u, v in edges)
    colours = _colours(edges, len(vertices), roots)
    labelled: Any = rustworkx.PyGraph()
    labelled.add_nodes_from(colours)
    labelled.add_edges_from_no_data(sorted(edges))
    alike = _BY_COLOURS[roots, *sorted(colours)]
    for graph in alike:
        if rustworkx.is_isomorphic(graph.labelled, labelled, **_MATCHING):
            return graph
    alike.append(graph := Graph(edges, len(vertices), roots, labelled))
    return graph


def _colours(edges: Edges, vertices: int, roots: int) -> list[int]:
    """A number for each vertex, from its neighbourhood. Only the roots have negative ones."""
    neighbours: list[list[int]] = [[] for _ in range(vertices)]
    for u, v in edges:
        neighbours[u].append(v)
        neighbours[v].append(u)
    of_roots = [-1 - k for k in range(roots)]
    colours = of_roots + [len(x) for x in neighbours[roots:]]
    for _ in range(2):
        around = [sorted(colours[k] for k in x) for x in neighbours[roots:]]
        colours = of_roots + [abs(hash((colours[k], *x))) for k, x in enumerate(around, roots)]
    return colours


def _unions(first: Graph, second: Graph) -> Iterator[Labelled]:
    """The union of two rooted graphs, for each way to identify some of their other vertices."""
    theirs = range(2, second.vertices)
    for count in range(len(theirs) + 1):
        for shared in combinations(theirs, count):
            apart = [vertex for vertex in theirs if vertex not in shared]
            place = {0: 0, 1: 1} | {vertex: k for k, vertex in enumerate(apart, first.vertices)}
            for images in permutations(range(2, first.vertices), count):
                place |= zip(shared, images, strict=True)
                moved = (_edge(place[u], place[v]) for u, v in second.edges)
                yield Labelled(first.edges.union(moved), first.vertices + len(apart))


def _edge(u: int, v: int) -> tuple[int, int]:
    return (u, v) if u < v else (v, u)


@cache
def _product(first: Graph, second: Graph) -> "Counts":
    return Counts.of(Counter(_unions(first, second)), roots=2)


@cache
def _mean_of_product(first: Graph, second: Graph) -> Polynomial:
    """The mean of the product of two rooted counts, which needs no isomorphisms."""
    sizes = Counter((union.vertices, len(union.edges)) for union in _unions(first, second))
    return sum((k * falling(2, v - 2) * p**e for (v, e), k in sizes.items()), ZERO)


class Counts:
    """A sum of counts with coefficients. Its graphs are all rooted, or none is."""

    def __init__(self) -> None:
        self.terms: dict[Graph, Polynomial] = {}

    @classmethod
    def of(cls, graphs: Counter[Labelled], roots: int) -> "Counts":
        """The sum of these graphs' counts. An isolated vertex becomes its number of places."""
        total = cls()
        for (edges, vertices), times in graphs.items():
            graph = _graph_of(edges, roots)
            total._add(graph, times * falling(graph.vertices, vertices - graph.vertices))
        return total

    def _add(self, graph: Graph, coefficient: Polynomial) -> None:
        self.terms[graph] = self.terms.get(graph, ZERO) + coefficient

    def add(self, other: "Counts", factor: Polynomial) -> None:
        """Add a multiple of another sum to this one."""
        for graph, coefficient in other.terms.items():
            self._add(graph, factor * coefficient)

    def __mul__(self, other: "Counts") -> "Counts":
        """The product of two sums that are rooted at the same pair."""
        total = Counts()
        for first, a in self.terms.items():
            for second, b in other.terms.items():
                total.add(_product(first, second), a * b)
        return total

    def mean_of_product(self, other: "Counts") -> Polynomial:
        """The mean of the product of two sums that are rooted at the same pair."""
        total = ZERO
        for second, b in other.terms.items():
            parts = (a * _mean_of_product(first, second) for first, a in self.terms.items())
            total = total + b * sum(parts, ZERO)
        return total

    def over_pairs(self, constant: Polynomial, if_present: Polynomial) -> "Counts":
        """The sum over all pairs e of (constant + if_present ξₑ) times this, rooted at e."""
        total = Counts()
        for graph, coefficient in self.terms.items():
            for edges, weight in ((graph.edges, constant), (graph.edges | {(0, 1)}, if_present)):
                unrooted = Counts.of(Counter([Labelled(edges, graph.vertices)]), roots=0)
                total.add(unrooted, coefficient * weight / 2)  # each pair has two orders
        return total

    @cached_property
    def centred(self) -> "Counts":
        """The same sum, where an edge of a graph stands for ξ − p and not for ξ.

        Writing ξ = p + (ξ − p) at each edge applies exp(p D), where D deletes an edge.
        """
        total, power = Counts(), self
        order = 0
        while power.terms:
            total.add(power, ONE)
            order += 1
            last, power = power, Counts()
            for graph, coefficient in last.terms.items():
                power.add(graph.less_an_edge, coefficient * p * fmpq(1, order))
        return total

    def covariance(self, other: "Counts") -> Polynomial:
        """The covariance of two sums that have no roots. Centred counts are uncorrelated."""
        total = ZERO
        for graph, a in self.centred.terms.items():
            if graph.edges and graph in other.centred.terms:
                maps = graph.automorphisms * falling(0, graph.vertices)
                variance = maps * (p * (1 - p)) ** len(graph.edges)
                total = total + a * other.centred.terms[graph] * variance
        return total

    def variance(self) -> Polynomial:
        return self.covariance(self)
