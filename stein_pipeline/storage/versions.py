"""What identifies the code that made a result."""

from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

from stein_pipeline.storage.records import digest

NUMERICS_VERSION = 1  # raise it when results change through anything that `numerics` cannot see
_PACKAGE = Path(__file__).parents[1]
_NUMERICAL = (
    "theory/**/*.py",
    "estimation/**/*.py",
    "models/**/*.py",
    "user_models/*.py",
    "quantities/*.py",
    "stages/*.py",
    "config/source.py",
    "storage/grid.py",
)


def _sources(*patterns: str) -> list[str]:
    paths = sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern))
    return [path.read_text(encoding="utf-8") for path in paths]


@cache
def numerics() -> str:
    """Part of every cache key. NumPy may change its random streams in a feature release."""
    return digest(NUMERICS_VERSION, _sources(*_NUMERICAL), np.__version__.split(".")[:2])


@cache
def whole_package() -> str:
    """Part of every study's fingerprint, so that new code redraws stores and figures."""
    return digest(_sources("**/*.py", "report/*.html"))


def packages() -> dict[str, str]:
    names = "stein-pipeline numpy scipy numba gmpy2 xarray zarr dask distributed snakemake"
    return {name: metadata.version(name) for name in names.split()}
