"""A study's stages as a run does them, but on a pool that makes its calls in this process."""

import pickle
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from sweeps import STAGES, cube, progress

from stein_pipeline.cluster.fanout import Results, make_calls
from stein_pipeline.config.load import load
from stein_pipeline.config.study import Study
from stein_pipeline.workflow.folders import Folders
from stein_pipeline.workflow.job import join_stages
from stein_pipeline.workflow.progress import reset_progress
from stein_pipeline.workflow.stage import run_stage


def travelled(value):
    """A value as it arrives in another process."""
    return pickle.loads(pickle.dumps(value))


class InProcessPool:
    """A `fanout.Pool`. All that it is given or returns is pickled, as for a real worker."""

    threads = 2

    def __init__(self, shared, say=print):
        self.shared = travelled(shared)
        self.waiting = []

    @property
    def in_flight(self):
        return len(self.waiting)

    def submit(self, batch):
        self.waiting.append(batch)

    def finished(self):
        """Make the calls of the latest batch, so that batches end out of their order."""
        batch = self.waiting.pop()
        if not any(self.kills_worker(call) for _, call in batch):
            calls = travelled([(call.function, call.arguments) for _, call in batch])
            return [(batch, travelled(make_calls(self.shared, calls)))]
        if len(batch) == 1:
            return [(batch, Results([None], 0))]
        self.waiting += [[item] for item in batch]
        return []

    def kills_worker(self, call):
        return False

    def close(self):
        pass


class PoolWithoutTheDisk(InProcessPool):
    """Its worker does not see the results folder."""

    def __init__(self, shared, say=print):
        super().__init__(shared)
        self.shared.cache = self.shared.private = Path("/no/such/folder")


def sweep(folder, settings, *, one_pass=True, pool=InProcessPool, stages=STAGES, seed=1):
    """Run the study "s". Return each stage's blocks (computed, reused) and its failed cells."""
    study = load([], {"seed": seed, "studies": {"s": settings}}).studies["s"]
    study = Study.decode(study.encode())  # as it reaches a job
    folders = Folders(folder / "results")
    reset_progress(folders, {"s": study.fingerprint})
    counts, failed = {}, {}
    with TemporaryDirectory(dir=folders.runs) as private:
        for k, stage in enumerate(stages):
            planned = stages[k:] if one_pass else [stage]
            failed[stage] = run_stage(planned, study, folders, Path(private), pool)
            state = progress(folder, f"s: {stage}")
            counts[stage] = state["computed"], state["reused"]
    return counts, failed


def joined(folder):
    """Write the cube of the study "s" from its stages' stores, and return it."""
    join_stages("s", Folders(folder / "results"))
    return cube(folder)


def assert_same_stores(folder, other, names=STAGES):
    for name in names:
        stores = (xr.open_zarr(x / f"results/s/{name}.zarr", chunks=None) for x in (folder, other))
        xr.testing.assert_identical(*stores)
