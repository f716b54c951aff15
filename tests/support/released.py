"""What the programs in `tests/releases` share."""

import inspect
import tarfile

import xarray as xr
from numpy.testing import assert_array_equal
from sweeps import ROOT, STAGES

import stein_pipeline as sp


def call(function, positional, **keyword_only):
    """Call by keyword, and check that the `positional` arguments keep their places."""
    names = list(positional)
    assert list(inspect.signature(function).bind_partial(*names).arguments) == names
    return function(**positional, **keyword_only)


def unpack(archive, folder):
    """Put what a release stored into the folder, and return its results folder."""
    with tarfile.open(ROOT / "tests/data" / archive) as opened:
        opened.extractall(folder, filter="data")
    return folder / "results"


def assert_opens_whole(study, variables):
    """Check that a study's stores open with all that plain xarray finds in its cube."""
    plain = xr.open_zarr(study / "cube.zarr", chunks=None)
    cube = sp.open_cube(study)
    assert len(plain) == variables and cube.attrs.items() >= plain.attrs.items()
    for name, old in plain.variables.items():
        assert cube[name].dims == old.dims, name
        assert_array_equal(cube[name].values, old.values, err_msg=name)
    for stage in STAGES:
        assert sp.open_cube(study / f"{stage}.zarr").status.shape == cube.status.shape
