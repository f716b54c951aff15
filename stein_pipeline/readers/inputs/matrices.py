"""Square matrices, weights and n⁴ arrays, from a file in any format or from memory."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers import limits
from stein_pipeline.readers.choices import NO_CHOICES, Choices, for_two_files
from stein_pipeline.readers.formats.files import is_path, matrix_in, open_file
from stein_pipeline.readers.formats.in_memory import floats, matrix_of
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.formats.streaming import stream_matrix
from stein_pipeline.readers.inputs.matching import match_rows


def as_matrix(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A path or an object as a dense square matrix, whose values may be missing or infinite."""
    matrix = _dense_or_sparse(source, name, choices, weights=False)
    limits.check_rows(matrix.n, matrix.name)
    if matrix.unnamed:
        raise InputError(
            f"{matrix.name}: {matrix.unnamed} of its regions have no link and no name."
        )
    if issparse(matrix.values):
        return replace(matrix, values=matrix.values.toarray())
    return matrix


def as_weights(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A path or an object as a sparse square matrix. What was sparse is never made dense."""
    matrix = _dense_or_sparse(source, name, choices, weights=True)
    values = matrix.values
    limits.check_links(
        values.nnz if issparse(values) else int(np.count_nonzero(values)), matrix.name
    )
    return replace(matrix, values=csr_array(values))


def _dense_or_sparse(source: Any, name: str, choices: Choices, weights: bool) -> Labelled:
    """The square matrix in a file or an object, as dense or sparse as its format gives it."""
    if not is_path(source):
        return matrix_of(source, name, choices, weights)
    streamed = stream_matrix(Path(source), choices.layout, weights)
    return streamed or matrix_in(open_file(source, choices), choices, weights)


def as_array4(source: Any) -> Array:
    """A path or an array as the finite n × n × n × n array a of Σ a[i, j, π(i), π(j)]."""
    name = "a"
    if is_path(source):
        name = str(source)
        source = open_file(source, NO_CHOICES).array
        if source is None:
            raise InputError(f"{name}: is not a whole .npy file of numbers.")
    a = floats(source, name)
    if a.ndim != 4 or len(set(a.shape)) != 1:
        raise InputError(f"{name}: must be square (n × n × n × n), but has the shape {a.shape}.")
    limits.check_rows(len(a), name, limits.MOST_ROWS_GENERAL)
    if not np.isfinite(a).all():
        at = ", ".join(str(k + 1) for k in np.argwhere(~np.isfinite(a))[0])
        raise InputError(f"{name}: the value at ({at}), counting from 1, is missing or infinite.")
    _check_varies(a, name)
    return a


def read_factors(b: Any, c: Any, **choices: Any) -> tuple[Array, Array, list[str]]:
    """The b and c of Σ b[i, j] c[π(i), π(j)] in the order of b's labels, and notes on them."""
    ours, theirs = for_two_files(**choices)
    read = as_matrix(b, "b", ours), as_matrix(c, "c", theirs)
    for matrix in read:
        limits.check_rows(matrix.n, matrix.name, limits.MOST_ROWS_MODEL)
    first, second, how = match_rows(*read, drop_missing=None)
    notes = [*(x.account() for x in read), *how, *first.warnings, *second.warnings]
    b, c = (np.nan_to_num(x.values, posinf=0, neginf=0) for x in (first, second))
    for matrix, values, other in ((first, b, c), (second, c, b)):
        if not np.isfinite(matrix.values.diagonal()).all():
            if other.diagonal().any():
                raise InputError(
                    f"{matrix.name}: its diagonal is missing or infinite, but counts in the "
                    "statistic, as the other matrix has a diagonal. Fill it in."
                )
            notes.append(f"The diagonal of {matrix.name} is missing or infinite, and counts as 0.")
        _check_varies(values, matrix.name)
    return b, c, notes


def _check_varies(values: Array, name: str) -> None:
    if values.min() == values.max():
        raise InputError(f"{name}: is constant, so every permutation gives the same statistic.")
