"""The arguments that the functions on single cells share."""

import numpy as np
import pytest
import user_models as mine

import stein_pipeline as sp
from stein_pipeline.models import Runs

RANDOM = np.random.default_rng(1).exponential(size=(2, 6, 6))


@pytest.mark.parametrize("key", ["steps", "fit_states"])
def test_analyse_refuses_what_the_config_refuses(key):
    with pytest.raises(sp.InputError, match=f"'{key}' is for a user's own model"):
        sp.analyse(Runs(10, 0.5, 2), **{key: 1000})


def test_rng_stands_for_the_seed():
    def A(**how):
        return sp.analyse(Runs(20, 0.5, 2), 50, 0, **how).A.item()

    shared = np.random.default_rng(7)
    assert A(rng=7) == A(seed=7) != A() == A(seed=1)
    assert A(rng=np.random.default_rng(7)) == A(rng=shared) != A(rng=shared)
    assert sp.mantel(*RANDOM, rng=7).seed == sp.moran(RANDOM[0], range(6), rng=7).seed == 7
    assert sp.find_embedding(mine.ListedBinomial(9, 0.5), 100, rng=7).analysis.seed == 7
    with pytest.raises(sp.InputError, match="not both"):
        A(seed=1, rng=1)


@pytest.mark.parametrize("rng", [2**63, 2**127 + 5, [1, 2], np.random.SeedSequence(7)])
def test_rng_takes_all_that_numpy_does(rng):
    cell = sp.analyse(sp.models.Descents(5), 0, 0, rng=rng)
    assert cell.attrs["seed"] == np.random.default_rng(rng).integers(2**63)
