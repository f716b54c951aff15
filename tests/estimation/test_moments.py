"""Whatever computes a moment by hand agrees with that moment's declaration."""

import numpy as np
import pytest
from scipy import integrate, stats
from tolerances import assert_close

from stein_pipeline.estimation import moments_kernel
from stein_pipeline.estimation.moments import (
    features,
    mean_over_moves,
    row_layout,
    rows_of,
    rows_of_moves,
)
from stein_pipeline.models import IID
from stein_pipeline.quantities.declaration import Source
from stein_pipeline.quantities.layout import feature_layout
from stein_pipeline.quantities.moments import MOMENTS
from stein_pipeline.quantities.moves import Moves
from stein_pipeline.theory.embedding import Embedding, PathEmbedding

OF_MOVES = [name for name, moment in MOMENTS.items() if moment.source != Source.STATE]


@pytest.mark.parametrize("by_path", [False, True])
@pytest.mark.parametrize(("d", "rank"), [(1, 1), (3, 3), (4, 2)])
def test_the_kernel_and_the_products_follow_the_declarations(d, rank, by_path):
    rng = np.random.default_rng(d)
    root = rng.normal(size=(d, rank))
    kind = PathEmbedding if by_path else Embedding
    e = kind(np.eye(d) + rng.random((d, d)) / 3, root @ root.T, target=d - 1)
    Delta, G = rng.normal(size=(2, 5, d, moments_kernel.TILE + 37))
    G = G if by_path else None
    probability = rng.dirichlet(np.ones(Delta.shape[2]), size=5)
    found = features(e, rows_of_moves(e, Delta, probability, G), None)
    assert e.rank == rank
    for name in OF_MOVES:
        declared = mean_over_moves(name, Moves(e, Delta, G), probability)
        assert_close(found[:, feature_layout(e)[name]], declared, 1e-9)


@pytest.mark.parametrize(
    ("law", "summand"),
    [("uniform", stats.uniform(-(3**0.5), 12**0.5)), ("exponential", stats.expon(-1))],
)
def test_the_closed_forms_of_independent_sums_follow_the_declarations(law, summand):
    model, x = IID(1, d=2, law=law), np.array([0.4, -0.7])
    e = model.embedding

    def weighted(new):
        moves = Moves(e, np.diag(new - x)[None])
        names = [name for name in row_layout(e) if name != "drift"]
        parts = [mean_over_moves(name, moves, np.full((1, 2), 0.5))[0] for name in names]
        return summand.pdf(new) * np.concatenate([(new - x) / 2, *parts])

    low, high = summand.support()
    declared = integrate.quad_vec(weighted, low, min(high, 80), points=x, epsabs=1e-11)[0]
    assert_close(model._rows(model.summand.moments(x)), declared, 1e-8, 1e-10)


def test_a_moment_that_a_model_lacks_is_nan_and_a_misspelt_one_an_error():
    e = Embedding(np.eye(1), np.eye(1), target=0)
    row = rows_of(e, drift=np.zeros(1), second=np.ones(1))
    assert np.isnan(row[row_layout(e)["abs_G_delta_cubed"]]).all() and row[1] == 1
    with pytest.raises(NameError, match="secnod"):
        rows_of(e, drift=np.zeros(1), secnod=np.ones(1))
