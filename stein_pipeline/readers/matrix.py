"""Square matrices and n⁴ arrays, from files, arrays and DataFrames."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers import cells, layouts
from stein_pipeline.readers.gal import read_gal
from stein_pipeline.readers.labels import Labelled, with_labels
from stein_pipeline.readers.text import clean, decode, read_bytes

MOST_ROWS, MOST_ROWS_GENERAL, FEWEST_ROWS = 2000, 50, 3
NPY = b"\x93NUMPY"


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def as_matrix(source: Any, name: str) -> Labelled:
    """A square matrix of finite numbers that are not all equal."""
    if is_path(source):
        matrix = _read(Path(source))
    elif hasattr(source, "columns"):
        matrix = _of_frame(source, name)
    else:
        matrix = Labelled(finite(source, name), None, name)
    _check_shape(matrix.values, matrix.name, 2, MOST_ROWS)
    return matrix


def as_array4(source: Any) -> Array:
    name = str(source) if is_path(source) else "a"
    array = load_npy(read_bytes(Path(source)), name) if is_path(source) else finite(source, name)
    _check_shape(array, name, 4, MOST_ROWS_GENERAL)
    return array


def _read(path: Path) -> Labelled:
    data, name = read_bytes(path), str(path)
    if data.startswith(NPY) or path.suffix.lower() == ".npy":
        return Labelled(load_npy(data, name), None, name)
    text = decode(data, path)
    if path.suffix.lower() == ".gal":
        return read_gal(text, name, MOST_ROWS)
    try:
        return cells.parse(
            text,
            name,
            lambda rows, mark: layouts.matrix_of(rows, mark, name),
            cells.delimiters(text),
        )
    except InputError as error:
        try:
            return read_gal(text, name, MOST_ROWS)
        except InputError:
            raise error from None


def load_npy(data: bytes, name: str) -> Array:
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{name}: is not a whole .npy file of numbers ({error}).") from None
    return finite(array, name)


def finite(source: Any, name: str) -> Array:
    """The source as an array of finite floats."""
    try:
        if np.iscomplexobj(source):
            raise TypeError("it is complex")
        source = source.toarray() if hasattr(source, "toarray") else source
        values: Array = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: is not an array of real numbers ({error}).") from None
    for place in np.argwhere(~np.isfinite(values))[:1]:
        where = ", ".join(str(k + 1) for k in place)
        raise InputError(
            f"{name}: the value at ({where}), counting from 1, is missing or infinite."
        )
    return np.asarray(values)


def _of_frame(frame: Any, name: str) -> Labelled:
    values = finite(frame.to_numpy(), name)
    _check_shape(values, name, 2, MOST_ROWS)
    rows, columns = [clean(x) for x in frame.index], [clean(x) for x in frame.columns]
    return with_labels(values, rows, columns, name)


def _check_shape(values: Array, name: str, axes: int, most: int) -> None:
    if values.ndim != axes or len(set(values.shape)) != 1:
        wanted = " × ".join("n" * axes)
        raise InputError(f"{name}: must be square ({wanted}), but has the shape {values.shape}.")
    if not FEWEST_ROWS <= len(values) <= most:
        raise InputError(
            f"{name}: has {len(values)} rows; the limits are {FEWEST_ROWS} and {most:,}."
        )
    if np.ptp(values) == 0:
        raise InputError(f"{name}: is constant, so every permutation gives the same statistic.")
