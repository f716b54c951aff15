"""Whole processes and whole sweeps, on two workers."""

import tempfile
import time

import numpy as np

from benchmarks.measure import in_a_process, row
from benchmarks.scale import measured_run
from stein_pipeline.api.analyse import rows_of
from stein_pipeline.config.load import load
from stein_pipeline.stages.cell import cells_of
from stein_pipeline.workflow.folders import bundled


def _run(study, watch=False, **environment):
    """Wall seconds, and the largest job's peak memory in MB."""
    found = measured_run({"studies": {"s": study}}, watch=watch, **environment)
    return found["wall"], found["memory"]


def _plain_loop(study):
    """Seconds for the same cells in this process, with nothing stored or drawn."""
    cells = cells_of(load([], {"studies": {"s": study}}).studies["s"])
    rows_of(cells[0])
    start = time.perf_counter()
    for cell in cells:
        rows_of(cell)
    return time.perf_counter() - start


def growth():
    warm_up = "sp.analyse(Runs(100, 0.37, 4), 100, 100)"
    for what, code, base in (
        ("states", "sp.analyse(Runs(10**5, 0.37, 4), {}, 0)", 20_000),
        ("draws", "sp.analyse(Runs(10**5, 0.37, 4), 0, {})", 10**6),
        ("n", "sp.analyse(Runs({}, 0.37, 4), 20, 0)", 10**8),
    ):
        runs = [[in_a_process(warm_up, code.format(k * base)) for k in (1, 10)] for _ in range(3)]
        small, large = np.median(runs, axis=0)
        yield row(f"Ten times the {what}: time", large[0] / small[0])
        yield row(f"Ten times the {what}: peak memory", large[1] / small[1])


def start_up():
    study = load([bundled("config", "config.yaml")]).studies["runs"].settings
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (_run(study, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    work = _plain_loop(study) / 2
    detail = f"{cold - warm:.0f} s compiling, {warm - work:.0f} s starting, storing and drawing"
    yield row("The quick sweep, first run", cold, unit=" s", detail=detail)


def cells():
    def cheap(count):
        grid = {"n": {"start": 100, "stop": 99 + count // 10, "step": 1}, "d": 2}
        grid["p"] = {"start": 0.3, "stop": 0.75, "step": 0.05}
        return _run({"model": "runs", "grid": grid, "states": 100, "draws": 1000}, watch=True)

    (few, _), (many, memory) = cheap(1000), cheap(10_000)
    detail = f"{many:.0f} s against {few:.0f} s"
    yield row("10,000 cheap cells: time over 1,000", many / few, detail=detail)
    yield row("10,000 cheap cells: the driver's peak memory", memory, unit=" MB")


def sweep():
    grid = {"n": [10**4, 10**5, 10**6], "p": [0.3, 0.5, 0.7], "d": [2, 4, 6]}
    study = {"model": "runs", "grid": grid, "states": 60_000, "draws": 8 * 10**6}
    plain, ours = _plain_loop(study), _run(study)[0]
    detail = f"{ours:.0f} s against {plain:.0f} s / 2"
    yield row(
        "A sweep on two workers: time over half the plain loop's",
        2 * ours / plain,
        detail=detail,
    )
