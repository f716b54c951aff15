"""A built-in model's count of events, and entries that are huge, tiny or only rounding error."""

import numpy as np
import pytest
import user_models as mine
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.models import Descents, Matrices, Runs

RANDOM = np.random.default_rng(1).exponential(size=(2, 6, 6))


def test_events_are_counted_or_unknown():
    assert sp.analyse(Runs(100, 0.5, 2), 0, 0).events == 12.5
    word = sp.analyse(mine.Word(100, "ACG"), 0, 0, fit_states=5000)  # expected 1.6 times
    assert word.events.isnull() and sp.analyse(Descents(5), 0, 0).events.isnull()


@pytest.mark.parametrize(
    "arrays",
    [
        {"b": 0.1 * np.eye(6), "c": RANDOM[0]},
        {"b": RANDOM[0], "c": 0.1 * (1 - np.eye(6)) + 0.7 * np.eye(6)},
        {"b": (RANDOM[1] * 0.1 / RANDOM[1]) * (1 - np.eye(6)), "c": RANDOM[0]},
        {"a": np.einsum("ij,kl->ijkl", 0.1 * np.eye(6), RANDOM[0])},
    ],
)
def test_rounding_error_is_no_statistic(arrays):
    cell = sp.analyse(Matrices(**arrays), 50, 50)
    assert "same for every permutation" in cell.status.item() and cell.bound.isnull().all()


@pytest.mark.parametrize("scale", [1e80, 1e-80, 1e200])
def test_the_size_of_the_entries_changes_no_bound(scale):
    plain, scaled = (
        sp.analyse(Matrices(b=s * RANDOM[0], c=s * RANDOM[1]), 0, 0) for s in (1, scale)
    )
    for name in ("bound_exact", "kolmogorov_bound_exact", "kolmogorov_exact", "Sigma"):
        assert_close(scaled[name], plain[name], rtol=1e-9)
    assert scaled.target_variance.isnull() and "range of floating point" in scaled.notes.item()
    assert_close(
        scaled.target_mean,
        plain.target_mean * scale * scale if scale < 1e100 else np.nan,
        with_gaps=True,
    )
