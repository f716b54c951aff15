"""A slice of a cube as CSV."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

from stein_pipeline.cubes.open import axes_of, names_in_store
from stein_pipeline.cubes.selection import COMPANIONS, ENDS, inner, quantities
from stein_pipeline.cubes.text import printable

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NOT_TEXT = re.compile(rf"[=+@#'-]|[(.,$€£]*\d|(true|false)$|({_MONTHS})[a-z]*[ ./-]*\d+$", re.I)


def as_csv(cube: xr.Dataset, wanted: Sequence[str] = ()) -> str:
    """Tidy and unrounded: a row for each cell and test function, and a column for each variable."""
    cube, wanted = inner(cube, wanted)
    names = [name + s for name in quantities(cube, wanted) for s in ("", *ENDS, *COMPANIONS)]
    names += ["status", "rare", "exchangeable", "notes", "coupling_warning"]
    chosen = cube[[name for name in dict.fromkeys(names) if name in cube]]
    dims = [*axes_of(cube), *(dim for dim in chosen.dims if dim not in axes_of(cube))]
    frame = chosen.to_dataframe(dims).reset_index().rename(columns=names_in_store(cube))
    return frame_as_csv(frame)


def frame_as_csv(frame: Any) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_safe, frame.columns))
    writer.writerows(map(_safe, row) for row in frame.itertuples(index=False))
    return text.getvalue()


def _safe(value: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, and turns other text into numbers."""
    if isinstance(value, str):
        text = printable(value)
        return f"'{text}" if _NOT_TEXT.match(text.strip()) else text
    return "" if value != value else value
