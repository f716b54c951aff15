"""Many values on labelled places, such as the genes of a tissue section. They are kept sparse."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.limits import MOST_COUNTS, MOST_REGIONS, check_count, check_rows

LATTICE = ("array_row", "array_col")  # a Visium spot's place on its slide
GENE_EXPRESSION = "Gene Expression"


@dataclass(frozen=True)
class Section:
    """A sparse matrix with a row for each spot and a column for each gene, and where spots lie."""

    values: Any
    spots: list[str]
    genes: list[str]
    name: str
    format: str
    gene_ids: Sequence[str] = ()  # a second name for each gene, if there is one
    remarks: Sequence[str] = ()
    points: Array | None = None  # (spots, 2 or 3)
    links: Any = None  # the weights that came with it
    slides: int = 1  # of which it has images
    is_joined: bool = False  # whether it says itself that it is made of several sections
    why_no_positions: str = ""  # where it has some that are not read
    groups: dict[str, int] = field(default_factory=dict)  # values in columns that may name slides
    columns: dict[str, Callable[[], Array]] = field(default_factory=dict)  # of data on the spots

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.spots), len(self.genes)) or not self.genes:
            raise InputError(
                f"{self.name}: names {len(self.spots):,} spots and {len(self.genes):,} genes, but "
                f"its matrix has the shape {self.values.shape}."
            )

    @property
    def distinct_genes(self) -> list[str]:
        """The genes' names. One that several have is followed by the gene's id, or its number."""
        counts = Counter(self.genes)
        ids = self.gene_ids or range(1, len(self.genes) + 1)
        pairs = zip(self.genes, ids, strict=True)
        return [gene if counts[gene] == 1 else f"{gene} ({other})" for gene, other in pairs]

    def noting(self, remark: str) -> "Section":
        return replace(self, remarks=[*self.remarks, remark])

    def with_only_genes(self, kinds: Sequence[str]) -> "Section":
        """The section without the features, such as antibodies, whose kind is not a gene's."""
        kept = [k for k, kind in enumerate(kinds) if kind == GENE_EXPRESSION]
        if len(kept) in (0, len(self.genes)):
            return self
        genes = [self.genes[k] for k in kept]
        ids = [self.gene_ids[k] for k in kept] if self.gene_ids else ()
        section = replace(self, values=self.values[:, kept], genes=genes, gene_ids=ids)
        return section.noting(f"Left out {len(kinds) - len(kept):,} features that are no genes.")

    def on_the_tissue(self) -> "Section":
        """The section without the spots that its column `in_tissue` puts off the tissue."""
        try:
            kept = np.flatnonzero(self.columns["in_tissue"]() == 1)
        except (KeyError, InputError):  # it lacks that column, or has words in it
            return self
        if len(kept) == len(self.spots):
            return self
        if not len(kept):
            raise InputError(f"{self.name}: has no spot on the tissue, by its column in_tissue.")
        if self.links is not None and self.links.shape != (len(self.spots),) * 2:
            raise InputError(f"{self.name}: its weights do not have a row for each spot.")
        section = replace(
            self,
            values=self.values[kept],
            spots=[self.spots[k] for k in kept],
            points=None if self.points is None else self.points[kept],
            links=None if self.links is None else csr_array(self.links)[kept][:, kept],
            columns={title: partial(_rows_of, read, kept) for title, read in self.columns.items()},
        )
        return section.noting(f"Left out {len(self.spots) - len(kept):,} spots off the tissue.")


def _rows_of(read_column: Callable[[], Array], rows: Array) -> Array:
    return np.asarray(read_column()[rows])


def check_size(spots: int, genes: int, stored: int, name: str) -> None:
    """Refuse a section with too many spots, genes or stored values."""
    check_rows(spots, name, MOST_REGIONS)
    check_count(genes, MOST_REGIONS, "genes", name)
    check_count(stored, MOST_COUNTS, "stored values", name)
