"""A square matrix or an n⁴ array, from a file in any format or from memory."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers import cells, objects
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.geoda import read_geoda
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_matrix_market
from stein_pipeline.readers.formats.mega import read_mega
from stein_pipeline.readers.formats.nexus import read_nexus
from stein_pipeline.readers.formats.square import read_square
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.large import read_large
from stein_pipeline.readers.limits import MOST_ROWS_GENERAL, check_links, check_rows
from stein_pipeline.readers.plain import read_plain
from stein_pipeline.readers.source import Source, is_path, open_source

NO_CHOICES = Choices()


def as_matrix(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A dense square matrix. Values may be missing, and its diagonal infinite."""
    matrix = _read(source, name, choices, weights=False)
    check_rows(matrix.n, matrix.name)
    if matrix.unnamed:
        raise InputError(
            f"{matrix.name}: {matrix.unnamed} of its regions have no link and no name."
        )
    if issparse(matrix.values):
        return replace(matrix, values=matrix.values.toarray())
    return matrix


def as_weights(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A sparse square matrix. What was sparse is never made dense."""
    matrix = _read(source, name, choices, weights=True)
    values = matrix.values
    check_links(values.nnz if issparse(values) else int(np.count_nonzero(values)), matrix.name)
    return replace(matrix, values=csr_array(values))


def as_array4(source: Any) -> Array:
    name = str(source) if is_path(source) else "a"
    if is_path(source) and (source := open_source(Path(source), NO_CHOICES).array) is None:
        raise InputError(f"{name}: is not a whole .npy file of numbers.")
    array = objects.floats(source, name)
    if array.ndim != 4 or len(set(array.shape)) != 1:
        raise InputError(
            f"{name}: must be square (n × n × n × n), but has the shape {array.shape}."
        )
    check_rows(len(array), name, MOST_ROWS_GENERAL)
    for place in np.argwhere(~np.isfinite(array))[:1]:
        where = ", ".join(str(k + 1) for k in place)
        raise InputError(
            f"{name}: the value at ({where}), counting from 1, is missing or infinite."
        )
    check_varies(array, name)
    return array


def check_varies(values: Array, name: str) -> None:
    if values.min() == values.max():
        raise InputError(f"{name}: is constant, so every permutation gives the same statistic.")


def _read(source: Any, name: str, choices: Choices, weights: bool) -> Labelled:
    if is_path(source):
        large = read_large(Path(source), choices, weights)
        return large or matrix_in(open_source(Path(source), choices), choices, weights)
    return objects.matrix_of(source, name, choices, weights)


def matrix_in(source: Source, choices: Choices, weights: bool) -> Labelled:
    """A file's first word names its format, or else its ending, or else its layout."""
    name, text = source.name, source.text or ""
    start = text[:1000].lstrip()[:20].lower()
    if source.array is not None:
        matrix = objects.matrix_of(source.array, name, choices, weights)
    elif source.dbase is not None:
        raise InputError(f"{name}: is a dBASE table, which is read only as the values of a map.")
    elif source.artifact:
        matrix = read_square(cells.split(text, name, "\t"), "row-names")
    elif start.startswith("#nexus"):
        matrix = read_nexus(text, name, choices.matrix)
    elif start.split()[:1] == ["#mega"] or re.search(r"^\[ *1\] *#\S", text[:2000], re.M):
        matrix = read_mega(text, name)
    elif is_matrix_market(text):
        matrix = read_matrix_market(text, name)
    elif source.suffix in (".gal", ".gwt", ".kwt"):
        matrix = source.parse(read_geoda)
    elif source.suffix in (".nex", ".nexus", ".nxs", ".meg", ".mtx") and any(
        word in text.lower() for word in ("begin distances", "!format", "\n#", "%")
    ):
        raise InputError(f"{name}: its first line should be #NEXUS, #mega or %%MatrixMarket.")
    else:
        matrix = source.parse(lambda page: read_plain(page, choices, weights))
    return replace(matrix, format=matrix.format + source.wrapping)
