"""Opening a store, and what every reader of a cube needs to know about it."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from stein_pipeline.errors import InputError
from stein_pipeline.storage.files import check_format, read_json


def open_cube(path: str | os.PathLike[str]) -> xr.Dataset:
    """A cube, or a stage's store, in memory. `path` may also be the study's folder."""
    store = Path(path).expanduser()
    if (store / "cube.zarr").is_dir():
        store /= "cube.zarr"
    if not store.is_dir():
        raise InputError(f"{store}: there is no such store. Cubes are <results>/<study>/cube.zarr.")
    for name in (".zattrs", "zarr.json"):
        attrs = read_json(store / name)
        check_format(attrs.get("attributes", attrs).get("format_version"), store)
    try:
        cube: xr.Dataset = xr.open_zarr(store, consolidated=True, chunks=None).load()
    except Exception as error:
        raise InputError(f"{store}: is not a whole Zarr store ({type(error).__name__}).") from None
    if "format_version" not in cube.attrs:
        raise InputError(f"{store}: was not written by stein-pipeline.")
    check_format(cube.attrs["format_version"], store)
    return cube.drop_encoding()  # so that a slice can be saved in any format


def axes_of(cube: xr.Dataset) -> list[str]:
    """The grid's axes."""
    return [str(dim) for dim in cube["status"].dims]


def place(values: xr.DataArray, index: Any) -> str:
    """An entry's coordinates, as in "n=100, p=0.5"."""
    entry = values[tuple(index)]
    return ", ".join(f"{name}={entry[name].item()}" for name in entry.coords)
