"""The Kolmogorov bound of a test's null law, within a budget."""

from math import nan
from typing import ClassVar, NamedTuple

import numpy as np

from stein_pipeline.answers.bounds import best_bound
from stein_pipeline.models import Inversions, Matrices
from stein_pipeline.models.base import Cost, Model
from stein_pipeline.models.permutations.model import PermutationModel
from stein_pipeline.models.permutations.ranks import MOST_POSITIONS
from stein_pipeline.on_data.statistics.dense import Dense
from stein_pipeline.on_data.statistics.moran import Moran
from stein_pipeline.on_data.statistics.observed import ObservedStatistic
from stein_pipeline.on_data.statistics.ranks import Kendall, RankSum
from stein_pipeline.permutations.linear import features_of_one_column
from stein_pipeline.permutations.uniform import MOST_FOR_TERMS
from stein_pipeline.quantities.terms import exact_terms
from stein_pipeline.readers.limits import MOST_ROWS_MODEL
from stein_pipeline.theory.embedding import Embedding

BUDGET = 1.0  # nominal CPU seconds
FEWEST_STATES, MOST_STATES = 20, 10_000
_PROJECTED_AND_BEST = ("kolmogorov_bound", "second_order_kolmogorov_bound")


class Bound(NamedTuple):
    """The projected bound and the best one, with standard errors. The texts explain a NaN."""

    value: float = nan
    se: float = nan
    best: float = nan
    best_se: float = nan
    note: str = ""
    warning: str = ""


class _MoranModel(PermutationModel):
    """The model of Moran's I. It differs from `Matrices` only in that no matrix is dense."""

    name = "moran"
    axes: ClassVar = {}

    def __init__(self, statistic: Moran) -> None:
        self._statistic = statistic
        self.n, self.cell = statistic.n, {}

    @property
    def form(self) -> Moran:
        return self._statistic

    @property
    def cost(self) -> Cost:
        return Cost(0.01, 3e-6 + 5e-9 * self.n**2, self.form.seconds.permutation, 0.01)


def model_of(statistic: ObservedStatistic) -> Model | None:
    """A model whose target has the statistic's law under permutation, if any is of its size."""
    n = statistic.n
    match statistic:
        case Moran():
            return _MoranModel(statistic)
        case Kendall() if not statistic.tied and n <= MOST_POSITIONS:
            return Inversions(n)
        case Kendall() if n <= MOST_ROWS_MODEL:
            return Matrices(n, statistic.x.signs(), statistic.y.signs())
        case Dense() if n <= MOST_ROWS_MODEL:
            return Matrices(n, statistic.b, statistic.c)
    return None


def kolmogorov_bound(statistic: ObservedStatistic, seed: int, least: float) -> Bound:
    """Bound the null law's distance from the normal. An estimate below `least` is withheld."""
    if isinstance(statistic, RankSum):
        return _of_ranks(statistic)
    model = model_of(statistic)
    # The terms can be heavy-tailed, so the whole budget goes on states.
    states = min(int(BUDGET / model.cost.state), MOST_STATES) if model else 0
    if states < FEWEST_STATES:
        return Bound(
            note=f"The Kolmogorov bound is not estimated: every swap from {FEWEST_STATES} "
            f"permutations is more work than its budget of about {BUDGET:g} s."
        )
    from stein_pipeline.api.analyse import analyse

    is_exact = statistic.n <= MOST_FOR_TERMS
    cell = analyse(model, 0 if is_exact else states, 0, seed)
    best = best_bound(cell)
    if is_exact:
        return Bound(float(cell["kolmogorov_bound_exact"]), 0.0, float(best.value), 0.0)
    bound, se = float(cell["kolmogorov_bound"]), float(cell["kolmogorov_bound_se"])
    if bound >= least and se != 0:  # NaN marks a lower estimate
        if best.value >= least:
            return Bound(bound, se, float(best.value), float(best.se))
        return Bound(bound, se, bound, se)  # a sharper estimate fell below the distance
    return Bound(
        warning=f"The Kolmogorov bound is withheld: the {states:,} permutations behind it missed "
        "rare ones that matter. The p-values do not rest on it."
    )


def _of_ranks(statistic: RankSum) -> Bound:
    """The guarantee for a sum of midranks, which is a linear statistic."""
    b, c = np.sort(statistic.is_x) / statistic.sd, np.sort(statistic.ranks.centred)
    e = Embedding(np.full((1, 1), 2 / (statistic.n - 1)), np.eye(1), target=0)
    features = features_of_one_column(e, np.ones(1), b, c, np.array([0, statistic.n]))
    projected, best = exact_terms(e, None, *features, _PROJECTED_AND_BEST).values()
    return Bound(float(projected), 0.0, float(best), 0.0)
