"""A store's record of the chunks that it should hold, and a reader that checks it.

Zarr reads a lost chunk as its fill value, which would pass for an unknown value. The record is a
group of its own, and no attribute of the cube, so that it does not travel into a user's slices.
"""

import json
from itertools import product
from pathlib import Path
from typing import Any

import fsspec
import xarray as xr
import zarr

from stein_pipeline.errors import InputError
from stein_pipeline.storage.files import check_format

_RECORD = "stein-pipeline"  # no axis can have this name


def record_chunks(group: zarr.Group) -> None:
    """Record in a store that each of its arrays is to have all of its chunks."""
    chunks = [
        f"{name}/{array.metadata.encode_chunk_key(index)}"
        for name, array in sorted(group.arrays())
        for index in product(*map(range, array.cdata_shape))
    ]
    group.create_group(_RECORD, attributes={"chunks": chunks})


def read_whole(store: Path | str) -> xr.Dataset:
    """The store in a folder or at a URL, in memory. One that has lost a part is refused.

    A store without a record, such as a user's slice, is read as it stands.
    """
    try:
        files = _Files(store)
        for name in (".zattrs", "zarr.json"):
            attrs = files.read_json(name)
            check_format(attrs.get("attributes", attrs).get("format_version"), store)
        consolidated = files.read_json(".zmetadata").get("metadata", {})
        name = f"{_RECORD}/.zattrs"
        chunks = (consolidated.get(name) or files.read_json(name)).get("chunks", [])
        _refuse_losses(store, [chunk for chunk in chunks if not files.has(chunk)])
        dataset: xr.Dataset = xr.open_zarr(store, consolidated=bool(consolidated), chunks=None)
        arrays = {chunk.partition("/")[0] for chunk in chunks}
        _refuse_losses(store, sorted(arrays.difference(dataset.variables)))
        return dataset.load()
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        is_named_so = str(store).endswith(".zarr")
        advice = " If a sweep wrote it, delete it and run that again." if is_named_so else ""
        raise InputError(f"{store}: is not a whole Zarr store ({cause}).{advice}") from None


class _Files:
    """The files of a store, by their names within it."""

    def __init__(self, store: Path | str) -> None:
        self._system, self._root = fsspec.url_to_fs(str(store))

    def has(self, name: str) -> bool:
        return bool(self._system.exists(f"{self._root}/{name}"))

    def read_json(self, name: str) -> Any:
        """A file's contents, or an empty mapping if it is absent."""
        return json.loads(self._system.cat_file(f"{self._root}/{name}")) if self.has(name) else {}


def _refuse_losses(store: Path | str, lost: list[str]) -> None:
    if lost:
        raise InputError(
            f"{store}: has lost {len(lost):,} of its parts, such as {lost[0]}. Run its sweep "
            "again, which makes it anew from the cache."
        )
