"""The number of copies of a pattern in G(n, p), with the counts of its subgraphs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import product
from math import comb
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from stein_pipeline.arrays import Array, Record, batches
from stein_pipeline.errors import NotCovered
from stein_pipeline.estimation.moments import ConditionalMoments, rows_of_moves
from stein_pipeline.models.axes import Probability, WholeNumber
from stein_pipeline.models.base import Cost, Diagnosis, Rarity, Sampling
from stein_pipeline.models.family import Family, N, Ratio, rational, rounded
from stein_pipeline.models.parts import (
    BuiltIn,
    EveryLargerN,
    ExactLaw,
    Formulas,
    HasFormulas,
    Prepared,
    Unknown,
)
from stein_pipeline.models.subgraphs.patterns import (
    SHAPES,
    Pattern,
    columns_of,
    degrees,
    edges_of,
    shape_of,
)
from stein_pipeline.quantities.layout import feature_layout, features_without_remainder
from stein_pipeline.theory.embedding import Embedding, TriangularEmbedding

SIMULATED_N, LAW_N = 128, 6  # the largest with states and draws, and with an exact law


class Subgraph(BuiltIn, EveryLargerN, HasFormulas, ExactLaw):
    """The number of copies of a pattern in the random graph G(n, p).

    W has a column for each graph that some of the pattern's edges form. A step resamples one pair.
    Λ, Σ, A, B and the target's bounds are exact at every n. States and draws go up to n = 128.

    Parameters
    ----------
    n : int
        The number of vertices, up to 10⁹.
    p : float
        The chance of an edge.
    pattern : str
        A graph on up to four vertices: `two-star`, `triangle`, `three-path`, `three-star`,
        `four-cycle`, `paw`, `diamond` or `four-clique`; or its edges, as in "01 12 20".

    Attributes
    ----------
    embedding : Embedding
        Λ and Σ.
    target_moments : tuple of float
        The target's mean and variance, in its natural units.

    References
    ----------
    Reinert and Röllin, U-statistics and random subgraph counts: multivariate normal approximation
    via exchangeable pairs and embedding, arXiv 0912.3425.

    Examples
    --------
    >>> cell = sp.analyse(sp.models.Subgraph(100, 0.5, "triangle"), states=0, draws=0)
    >>> print(f"{cell.best_bound:.4f} {cell.guaranteed.item()}")
    0.0227 True
    """

    name = "subgraph"
    counts = "the copies of a pattern in G(n, p)"
    axes_in_words = "n is the number of vertices, and p the chance of an edge"
    lattice_step = 1
    axes: ClassVar = {"n": WholeNumber(10**9), "p": Probability(), "pattern": Pattern()}

    def __init__(self, n: int, p: float, pattern: str) -> None:
        self.n, self.p, self.pattern = self.set_cell(n=n, p=p, pattern=pattern)
        self._shape = shape_of(pattern)
        self._polynomials = ""  # as text, if a study has prepared them
        self._columns = columns_of(self._shape)
        self._pairs = comb(self.n, 2)
        edges = edges_of(SHAPES[self._shape])
        self._vertices = len(degrees(edges))
        if self.n < self._vertices:
            raise NotCovered(f"the pattern {self._shape} needs n ≥ {self._vertices}")
        if self.p ** len(edges) < 1e-60:
            raise NotCovered("a copy's chance is below 1e-60, too small for floating point")

    @classmethod
    def prepare(cls, options: Record, grid: Mapping[str, list[Any]], folder: Path) -> Prepared:
        """Check a study, and make each pattern's polynomials once for all the cells and workers."""
        from stein_pipeline.models.subgraphs.polynomials import as_text

        super().prepare(options, grid, folder)
        shapes = dict.fromkeys(map(shape_of, grid["pattern"]))
        return Prepared({shape: as_text(shape) for shape in shapes}, dict(grid))

    @classmethod
    def at_cell(cls, cell: Record, options: Record) -> "Subgraph":
        model = cls(**cell)
        model._polynomials = options[model._shape]
        return model

    @cached_property
    def _in_n_and_p(self) -> dict[Any, Any]:
        """The pattern's polynomials, by their keys."""
        from stein_pipeline.models.subgraphs.polynomials import as_text, from_text

        return from_text(self._polynomials or as_text(self._shape))

    @cached_property
    def _exact(self) -> dict[Any, Any]:
        """The polynomials' rational values. They cancel too much for floating point."""
        at = rational(self.n), rational(self.p)
        return {key: x(*at) for key, x in self._in_n_and_p.items()}

    def _array(self, name: str, axes: int, is_symmetric: bool = True) -> Array:
        """A quantity with so many axes over the columns, in the counts' own units."""
        shape = (len(self._columns),) * axes
        indices = product(*map(range, shape))
        keys = [(name, *(sorted(index) if is_symmetric else index)) for index in indices]
        values = {key: rounded(self._exact[key]) for key in set(keys)}
        return np.reshape([values[key] for key in keys], shape)

    @cached_property
    def column_scales(self) -> tuple[Array, Array]:
        return self._array("mean", 1), np.sqrt(self._array("Sigma", 2).diagonal())

    @cached_property
    def embedding(self) -> Embedding:
        """The lower triangular Λ, and Σ, for the counts over their standard deviations."""
        _, sd = self.column_scales
        Lambda = self._array("N Lambda", 2, is_symmetric=False) * (sd / sd[:, None]) / self._pairs
        return TriangularEmbedding(Lambda, self._array("Sigma", 2) / np.outer(sd, sd), len(sd) - 1)

    @property
    def target_moments(self) -> tuple[float, float]:
        mean, sd = self.column_scales
        return float(mean[-1]), float(sd[-1] ** 2)

    @property
    def cost(self) -> Cost:
        columns = len(self._columns)
        if self.n > SIMULATED_N:
            return Cost(derive=2e-3 * columns, state=0, draw=0)
        each_edge = 5e-9 + 1e-9 * self.n * (self._shape == "four-clique")
        state = 3e-5 + self._pairs * (5e-8 + 1e-8 * columns**2)
        return Cost(2e-3 * columns, state, draw=1e-6 + self._pairs * each_edge, exact=0.01)

    @property
    def sampling(self) -> Sampling:
        return Sampling.up_to(SIMULATED_N, self.n)

    @property
    def rarity(self) -> Rarity:
        """The fewest expected copies of any column; or missing edges, where p is near 1."""
        mean, _ = self.column_scales
        fewest = min(mean.min(), self._pairs * (1 - self.p))
        return Rarity(events=float(mean[-1]), effective_events=float(fewest))

    @property
    def diagnosis(self) -> Diagnosis:
        """The columns' names, and whether floating point can invert Σ, which tends to rank 1."""
        return replace(
            super().diagnosis,
            nearly_singular=self.embedding.is_nearly_singular,
            variables={"column_name": np.array(self._columns)},
        )

    def exact_features(self) -> tuple[Array, Array]:
        """The moments that A, B and the target's bounds need. The others are NaN."""
        e, pairs = self.embedding, self._pairs
        _, sd = self.column_scales
        flips = 2 * self.p * (1 - self.p)  # the chance that a step changes its pair
        second = self._array("Var DD", 2) / (pairs * np.outer(sd, sd)) ** 2
        cubes = flips * self._array("E DDD", 3) / np.einsum("i,j,k->ijk", sd, sd, sd)
        sigma = sd[-1]
        means = {
            "third": np.einsum("i,ijk->", e.weights, cubes),
            "abs_delta_cubed": cubes[-1, -1, -1],
            "abs_G_delta_squared": flips * pairs * self._array("E K3", 0) / sigma**3,
            "abs_G_delta_cubed": flips * pairs * self._array("E K5", 0) / sigma**4,
        }
        variances = {
            "delta_squared": second[-1, -1],
            "G_delta": self._array("Var 2T", 0) / sigma**4,
            "abs_G_delta": self._array("Var H", 0) / sigma**4,
            "abs_G_signed_square": self._array("Var K7", 0) / sigma**6,
        }
        where = feature_layout(e)
        mean, variance = features_without_remainder(e)
        for array, values in ((mean, means), (variance, variances)):
            for name, value in values.items():
                array[where[name].start] = value  # the target's direction comes first
        variance[where["second"]] = second[np.triu_indices(len(sd))]
        return mean, variance

    def family(self) -> Family:
        def in_N(*key: str | int) -> Any:
            terms = self._in_n_and_p[key].terms()
            return sum((x * rational(self.p) ** j * N**i for (i, j), x in terms), 0 * N)

        target = len(self._columns) - 1
        variance = in_N("Sigma", target, target)
        squares = [
            Ratio(in_N("Var 2T") / 4, variance**2),
            Ratio(in_N("Var H"), variance**2),
            Ratio(in_N("Var K7"), variance**3),
        ]
        return Family.of_squares(1.0, self._vertices, squares)

    def formulas(self, n: Any, p: Any) -> Formulas:
        def entry(*key: str | int) -> Any:
            terms = self._in_n_and_p[key].terms()
            return sum(Fraction(str(x)) * n ** int(i) * p ** int(j) for (i, j), x in terms)

        every = range(len(self._columns))
        pairs = n * (n - 1) / 2
        return Formulas(
            mean=[entry("mean", i) for i in every],
            Lambda=[[entry("N Lambda", i, j) / pairs for j in every] for i in every],
            Sigma=[[entry("Sigma", min(i, j), max(i, j)) for j in every] for i in every],
        )

    @property
    def inexact_terms(self) -> str:
        return "the joint bounds, Section 3's terms and those for the sum have no exact values"

    @cached_property
    def _is_column(self) -> Array:
        """Whether each of the `SHAPES` is among the columns."""
        return np.isin(list(SHAPES), self._columns)

    def _graphs(self, rng: Generator, size: int) -> Iterator[Array]:
        from stein_pipeline.models.subgraphs.kernels import random_graphs

        if self.n > SIMULATED_N:
            raise NotCovered(f"graphs are drawn only up to n = {SIMULATED_N}")
        for batch in batches(size, self.n, 2**15):
            yield random_graphs(rng, batch, self.n, self.p)

    def _counts(self, graphs: Array) -> Array:
        from stein_pipeline.models.subgraphs.kernels import count

        found = np.empty((len(graphs), len(SHAPES)), np.int64)
        count(graphs, self._is_column, found)
        return found[:, self._is_column]

    def _standardised(self, counts: Array) -> Array:
        mean, sd = self.column_scales
        return np.asarray((counts - mean) / sd)

    def draw(self, rng: Generator, size: int) -> Array:
        return self._standardised(np.concatenate(list(map(self._counts, self._graphs(rng, size)))))

    def _flips(self, graph: Array) -> tuple[Array, Array]:
        """For each pair: the change in W if it flips, and the chance that resampling flips it."""
        from stein_pipeline.models.subgraphs.kernels import through_pairs

        is_present, D = np.empty(self._pairs, bool), np.empty((len(SHAPES), self._pairs))
        through_pairs(graph, self._is_column, is_present, D)
        _, sd = self.column_scales
        Delta = D[self._is_column] * np.where(is_present, -1, 1) / sd[:, None]
        return Delta, np.where(is_present, 1 - self.p, self.p)

    def simulate(self, rng: Generator, size: int, pairs: int = 0) -> ConditionalMoments:
        """Sample graphs, with the moments over all their steps, and take one step from a few."""
        counts, rows = [], []
        steps: list[Array] = []
        for graphs in self._graphs(rng, size):
            counts.append(self._counts(graphs))
            for some in np.array_split(graphs, 1 + (len(graphs) - 1) * self._pairs // 2**15):
                Delta, chance = map(np.array, zip(*map(self._flips, some), strict=True))
                rows.append(rows_of_moves(self.embedding, Delta, chance / self._pairs))
                for k in range(min(len(some), pairs - len(steps))):
                    pair = rng.integers(self._pairs)
                    steps.append(Delta[k, :, pair] * (rng.random() < chance[k, pair]))
        W = self._standardised(np.concatenate(counts))
        W_next = W[:pairs] + np.reshape(steps, W[:pairs].shape)
        return ConditionalMoments.exact(W, np.concatenate(rows), W_next)

    def exact_law(self, z: float = 0) -> tuple[Array, Array]:
        """The standardised count's atoms and masses, from every graph on a few vertices."""
        if self.n > LAW_N:
            raise Unknown(f"every graph is visited for n ≤ {LAW_N}")
        from stein_pipeline.models.subgraphs.kernels import every_graph

        counts = self._counts(every_graph(self.n))
        edges = counts[:, 0]
        atoms, which = np.unique(counts[:, -1], return_inverse=True)
        mass = np.bincount(which, self.p**edges * (1 - self.p) ** (self._pairs - edges))
        mean, variance = self.target_moments
        return (atoms - mean) / np.sqrt(variance), mass
