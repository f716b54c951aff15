"""The result of a permutation test, and how it is told."""

import os
from dataclasses import dataclass, field, fields
from math import isfinite
from typing import Any

from stein_pipeline.arrays import Array
from stein_pipeline.cubes.text import printable, table, with_error


@dataclass(frozen=True)
class PermutationResult:
    """A statistic against its law under permutation. Printing it gives the command's report.

    `mean` and `variance` are exact. If `exact`, all n! permutations were visited and
    `p_permutation_se` and `kolmogorov_margin` are 0. `kolmogorov_bound` is a guarantee where
    `kolmogorov_bound_se` is 0, and an estimate otherwise. `null` holds the standardised
    statistic under each permutation.
    """

    test: str
    n: int
    statistic: float
    mean: float
    variance: float
    z: float
    alternative: str
    p_normal: float
    p_permutation: float
    p_permutation_se: float
    permutations: int
    exact: bool
    seed: int
    kolmogorov: float
    kolmogorov_margin: float
    kolmogorov_bound: float
    kolmogorov_bound_se: float
    verdict: str
    notes: list[str]
    warnings: list[str]
    null: Array = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """All but `null`, ready for JSON."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "null"}
        return {
            k: None if isinstance(v, float) and not isfinite(v) else v for k, v in values.items()
        }

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the null law against the normal; the file's ending gives the format."""
        from stein_pipeline.figures.null_law import save_null_law

        save_null_law(self.null, self.z, self.alternative, self.test, path)

    def __str__(self) -> str:
        count = f"{self.permutations:,} permutations"
        how = f"exact, all {count}" if self.exact else f"standard error; {count}, seed {self.seed}"
        distance = with_error(self.kolmogorov, self.kolmogorov_margin)
        if self.kolmogorov <= self.kolmogorov_margin:
            distance = f"< {self.kolmogorov + self.kolmogorov_margin:.2g}"
        bound = "an estimate, with its standard error" if self.kolmogorov_bound_se else "exact"
        if self.kolmogorov_bound >= 1:
            bound += "; above 1, so it guarantees nothing"
        rows = [
            ["statistic", f"{self.statistic:.7g}", ""],
            ["mean", f"{self.mean:.7g}", "exact, under permutation"],
            ["variance", f"{self.variance:.7g}", "exact, under permutation"],
            ["z", f"{self.z:.4f}", ""],
            ["normal p-value", f"{self.p_normal:.4g}", f"alternative: {self.alternative}"],
            ["permutation p-value", with_error(self.p_permutation, self.p_permutation_se), how],
            [
                "Kolmogorov distance",
                distance,
                "exact" if self.exact else "measured, with a 95% margin",
            ],
            [
                "Kolmogorov bound",
                with_error(self.kolmogorov_bound, self.kolmogorov_bound_se),
                bound,
            ],
        ]
        head = [f"{self.test}, n = {self.n}", *map(printable, self.notes)]
        return "\n".join([*head, "", table(rows), "", self.verdict])
