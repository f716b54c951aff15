"""A method that takes a part of its numbers from a fixed seed is refused."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy import stats

import stein_pipeline as sp
from stein_pipeline.user_models.kinds import kind_of


class TwoSampleT:
    def __init__(self, draw):
        self.sample = draw

    def statistic(self, states):
        return stats.ttest_ind(states[:, :10], states[:, 10:], axis=1).statistic

    def reference_law(self):
        return stats.t(18)


def normals(rng, size, n=20):
    return rng.standard_normal((size, n))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, k: np.hstack([normals(rng, k, 10), normals(default_rng(0), k, 10)]),
        lambda rng, k: np.hstack([normals(rng, k, 19), normals(default_rng(0), k, 1)]),
        lambda rng, k: normals(rng, k) + 0.5 * normals(default_rng(0), k),
        lambda rng, k: normals(rng, k) * stats.lognorm.rvs(1, size=(k, 20), random_state=0),
        lambda rng, k: normals(rng, k) + 10 * (default_rng(0).random((k, 20)) < 0.1),
        lambda rng, k: np.hstack(
            [normals(rng, k, 10), rng.permutation(normals(default_rng(0), k, 10))]
        ),
    ],
    ids=["one sample", "one entry", "a summand", "a scale", "the outliers", "shuffled rows"],
)
def test_a_sample_that_is_partly_fixed_is_refused(draw):
    with pytest.raises(sp.InputError, match=r"TwoSampleT\.sample repeats .* fixed seed"):
        sp.analyse(TwoSampleT(draw))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, k: normals(rng, k) + 0.3 * rng.normal(),
        lambda rng, k: normals(rng, k) * rng.lognormal(),
        lambda rng, k: normals(rng, k) + rng.normal(size=20),
    ],
    ids=["a shift", "a scale", "a design"],
)
def test_a_number_that_is_drawn_once_for_a_call_is_refused(draw):
    with pytest.raises(sp.InputError, match="states that depend on each other"):
        sp.analyse(TwoSampleT(draw))


def test_a_fixed_design_is_no_fault():
    def draw(rng, size):
        design = default_rng(0).lognormal(size=10)
        return normals(rng, size) * np.tile(design, 2)

    assert sp.analyse(TwoSampleT(draw), draws=1000, fit_states=1000).status == "ok"


def test_a_step_that_picks_its_place_by_a_fixed_seed_is_refused():
    class Stepping(TwoSampleT):
        def step(self, rng, states):
            size = len(states)
            states[np.arange(size), default_rng(0).integers(20, size=size)] = rng.normal(size=size)
            return states

    with pytest.raises(sp.InputError, match=r"Stepping\.step repeats"):
        kind_of(Stepping(normals)).try_out()
