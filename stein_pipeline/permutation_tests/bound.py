"""The projected Kolmogorov bound of a test's null law, within a budget."""

from math import nan
from typing import NamedTuple

from stein_pipeline.models.permutations.model import TERMS_LIMIT
from stein_pipeline.permutation_tests.statistics.base import Statistic

BUDGET = 1.0  # nominal CPU seconds
FEWEST, MOST = 20, 10_000  # states


class Bound(NamedTuple):
    """Where it is NaN, the note or the warning says why."""

    value: float = nan
    se: float = nan
    note: str = ""
    warning: str = ""


def kolmogorov_bound(statistic: Statistic, seed: int, least: float) -> Bound:
    """The distance is at `least` that. The terms can be heavy-tailed, so states are not spared."""
    model = statistic.pair()
    if model is None or (states := min(int(BUDGET / model.cost.state), MOST)) < FEWEST:
        return Bound(
            note=f"The Kolmogorov bound is not estimated: every swap from {FEWEST} permutations "
            f"is more work than its budget of about {BUDGET:g} s."
        )
    from stein_pipeline.api.cell import analyse

    if statistic.n <= TERMS_LIMIT:
        return Bound(float(analyse(model, 0, 0, seed)["kolmogorov_bound_exact"]), 0.0)
    cell = analyse(model, states, 0, seed)
    bound, se = float(cell["kolmogorov_bound"]), float(cell["kolmogorov_bound_se"])
    if bound >= least and se > 0:
        return Bound(bound, se)
    return Bound(
        warning=f"The Kolmogorov bound is withheld: the {states:,} permutations behind it missed "
        "rare ones that matter. The p-values do not rest on it."
    )
