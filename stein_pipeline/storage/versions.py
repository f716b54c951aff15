"""What identifies the code that made a result."""

from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from stein_pipeline.estimation.jackknife import GROUPS
from stein_pipeline.quantities.moments import MOMENTS
from stein_pipeline.quantities.variables import POINTS, USERS_MODEL
from stein_pipeline.storage.records import digest

# Raise a model's number when its blocks change. A test of the recorded numbers fails until you do.
NUMERICS = {
    "runs": 4,
    "iid": 4,
    "mann_whitney": 4,
    "descents": 4,
    "inversions": 4,
    "matrices": 4,
    "cyclic_chain": 4,
    "subgraph": 2,
    USERS_MODEL: 4,
}
NUMPY = ".".join(np.__version__.split(".")[:2])  # a feature release may change its random streams


def numerics(model: str) -> str:
    """A digest that changes whenever the model's blocks do. It is a part of every cache key."""
    number = NUMERICS.get(model, NUMERICS[USERS_MODEL])
    return digest(number, POINTS, GROUPS, list(MOMENTS), NUMPY)


@cache
def whole_package() -> str:
    """A digest of the package's source. When it changes, cached blocks are merged again."""
    package = Path(__file__).parents[1]
    paths = {*package.glob("**/*.py"), *package.glob("report/*.*")}
    ours = sorted(path for path in paths if "_bundled" not in path.relative_to(package).parts)
    return digest([path.read_text(encoding="utf-8") for path in ours], NUMPY)


def packages() -> dict[str, str]:
    """The installed versions of the packages that a store records."""
    names = "stein-pipeline numpy scipy numba gmpy2 xarray zarr dask distributed snakemake"
    return {name: metadata.version(name) for name in names.split()}
