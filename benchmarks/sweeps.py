"""Whole processes and whole sweeps, on two workers."""

import tempfile
import time
from functools import partial

import numpy as np

import stein_pipeline as sp
from benchmarks.measure import in_a_process, row
from benchmarks.scale import measured_run
from examples.t_test import TTest
from stein_pipeline.api.in_memory import outcomes_of
from stein_pipeline.config.load import load
from stein_pipeline.stages.cell import cells_of
from stein_pipeline.storage.files import bundled


def _run(study, watch=False, **environment):
    """Wall seconds, and the largest job's peak memory in MB."""
    found = measured_run({"studies": {"s": study}}, watch=watch, **environment)
    return found["wall"], found["memory"]


def _plain_loop(study):
    """Seconds for the same cells in this process, with nothing stored or drawn."""
    cells = cells_of(load([], {"studies": {"s": study}}).studies["s"])
    outcomes_of(cells[0])
    start = time.perf_counter()
    for cell in cells:
        outcomes_of(cell)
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


def _cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def in_memory():
    """`sp.sweep` of 200 default cells, beside a loop over `sp.analyse`."""
    studies = {
        "runs": (sp.models.Runs, {"p": 0.5, "d": 3}),
        "the t-test": (TTest, {"population": "expon"}),
    }
    sizes = range(10, 210)

    def loop(model, fixed):
        return [sp.analyse(model(n, **fixed)) for n in sizes]

    for name, (model, fixed) in studies.items():
        sweep = partial(sp.sweep, model, {"n": sizes} | fixed)
        sp.analyse(model(10, **fixed))  # which compiles
        ours, theirs = map(_cpu_seconds, (sweep, partial(loop, model, fixed)))
        work = f"`sp.sweep` of 200 cells of {name}: time over a loop's"
        yield row(work, ours / theirs, detail=f"{ours:.0f} s against {theirs:.0f} s")
    code = 'cube = sp.sweep("runs", dict(n=range(10, 10 + {}), p=0.5, d=3), states=100, draws=1000)'
    (_, few), (_, many) = (in_a_process("", code.format(count)) for count in (200, 2000))
    cube = sp.analyse(sp.models.Runs(10, 0.5, 3)).nbytes * 1800 / 2**20
    detail = f"{many - few:.0f} MB against {cube:.0f} MB"
    yield row("1,800 more cells: peak memory over their cube's", (many - few) / cube, detail=detail)
