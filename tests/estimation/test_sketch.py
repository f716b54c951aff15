"""A sketch's tails against those of the draws that it stands for."""

import numpy as np
import pytest

from stein_pipeline.estimation import sketch
from stein_pipeline.estimation.sketch import Sketch, SketchMerger


def sketch_of(blocks):
    merger = SketchMerger()
    for block in blocks:
        merger.add(Sketch.of(block))
    return merger.merged()


def test_few_values_are_kept_whole():
    x = np.random.default_rng(1).poisson(5000, (7, 3000))
    merged = sketch_of(x)
    values, counts = np.unique(x, return_counts=True)
    assert merged.repeats and (merged.values == values).all() and (merged.counts == counts).all()


@pytest.mark.parametrize("held", [10**6, 20_000])
def test_rounding_adds_little_to_a_tails_error_and_no_bias(monkeypatch, held):
    monkeypatch.setattr(sketch, "MOST_HELD", held)
    x = np.random.default_rng(2).random((100, 10**4))
    merged = sketch_of(x)
    assert merged.counts.sum() == x.size and len(merged.values) < 25_000 and not merged.repeats
    tails = np.geomspace(1e-5, 0.5, 300)
    for values, draws in ((merged.values, x), (1 - merged.values, 1 - x)):
        ours = (values <= tails[:, None]) @ merged.counts
        theirs = np.searchsorted(np.sort(draws, axis=None), tails)
        errors = (ours - theirs) / np.sqrt(x.size * tails)  # in the count's standard errors
        assert errors.std() < 0.1 and abs(errors.mean()) < 0.03
        assert abs(ours - theirs).max() / x.size < 2 * sketch.MARGIN / np.sqrt(x.size)
