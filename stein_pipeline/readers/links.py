"""Weights that are listed link by link, as a sparse matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells import Page, Row
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import is_numbering, numbering_of


@dataclass(frozen=True)
class Links:
    """Each link once, by the indices of its two labels. `kept` says which of the rows gave it."""

    name: str
    labels: list[str]
    rows: Array
    columns: Array
    numbers: Array
    kept: Array

    @property
    def _off_diagonal(self) -> tuple[Array, Array]:
        off = self.rows != self.columns
        return self.rows[off], self.columns[off]

    @property
    def any_both_ways(self) -> bool:
        (i, j), n = self._off_diagonal, len(self.labels)
        return bool(np.isin(i * n + j, j * n + i).any())

    @property
    def all_pairs(self) -> bool:
        n = len(self.labels)
        return 2 * len(self._off_diagonal[0]) >= n * (n - 1)

    def weights(self) -> Labelled:
        n = len(self.labels)
        values = csr_array((self.numbers, (self.rows, self.columns)), shape=(n, n))
        return Labelled(values, self.labels, self.name, ordered=is_numbering(self.labels))


def links_of(
    page: Page,
    rows: Sequence[Row],
    ends: Sequence[tuple[str, str]],
    numbers: Array,
    labels: list[str] | None = None,
) -> Links:
    """Without `labels`, regions that are numbered without a gap come in that order."""
    if labels is None:
        labels = list(dict.fromkeys(label for pair in ends for label in pair))
        labels = (numbering_of(labels, len(labels)) or [labels])[0]
    index = {label: k for k, label in enumerate(labels)}
    i, j = np.array([(index[a], index[b]) for a, b in ends], dtype=np.int64).reshape(-1, 2).T
    _, kept, first = np.unique(i * len(labels) + j, return_index=True, return_inverse=True)
    earlier = numbers[kept[first]]
    for k in np.flatnonzero((numbers != earlier) & ~(np.isnan(numbers) & np.isnan(earlier)))[:1]:
        raise InputError(
            f"{page.at(rows[k])}: the pair {ends[k][0]!r}, {ends[k][1]!r} has another value on "
            f"line {rows[kept[first[k]]].line}."
        )
    return Links(page.name, labels, i[kept], j[kept], numbers[kept], kept)
