"""The loop that adds states until a precision is reached."""

import signal

import numpy as np
import pytest
from sweeps import ROOT

from stein_pipeline.api.in_memory import outcomes_of
from stein_pipeline.config.load import load
from stein_pipeline.stages import simulate
from stein_pipeline.stages.cell import Cell, Recipe
from stein_pipeline.storage.rows import unpack


def test_precision_stops_where_the_error_is_nan(monkeypatch):
    def unknown(*arguments):
        return {name: value * np.nan for name, value in estimate_terms(*arguments).items()}

    def stuck(*_):
        pytest.fail("it is still adding states")

    estimate_terms, study = (
        simulate.estimate_terms,
        load([ROOT / "config/config.yaml"]).studies["runs"],
    )
    monkeypatch.setattr(simulate, "estimate_terms", unknown)
    cell = Cell(Recipe(1, study.source), {"n": 50, "p": 0.5, "d": 2}, 100, 0, 0.01, 10**8)
    before = signal.signal(signal.SIGALRM, stuck)
    signal.alarm(60)
    try:
        rows = outcomes_of(cell)
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
    assert unpack(rows["simulate"])["states"] == 100
    assert unpack(rows["estimate"])["status_code"] != "ok"
