"""Many values on labelled places, such as the genes of a tissue section. They are kept sparse."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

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
        genes, ids = ([names[k] for k in kept] for names in (self.genes, self.gene_ids))
        section = replace(self, values=self.values[:, kept], genes=genes, gene_ids=ids)
        return section.noting(f"Left out {len(kinds) - len(kept):,} features that are no genes.")


def check_size(spots: int, genes: int, stored: int, name: str) -> None:
    """Refuse a section with too many spots, genes or stored values."""
    check_rows(spots, name, MOST_REGIONS)
    check_count(genes, MOST_REGIONS, "genes", name)
    check_count(stored, MOST_COUNTS, "stored values", name)
