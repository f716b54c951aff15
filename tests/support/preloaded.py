"""What the process behind `forked.py` loads, once for all the runs that are forked from it."""

import gc
from importlib import import_module

import snakemake.cli  # noqa: F401

import stein_pipeline as sp
from stein_pipeline.workflow import host, run  # noqa: F401

for module in ("dask.array", "snakemake.workflow", "scipy.stats"):
    import_module(module)
host.prepare_for_drawing()
sp.analyse(sp.models.Runs(20, 0.5, 2), states=100, draws=100)  # starts numba
gc.freeze()
