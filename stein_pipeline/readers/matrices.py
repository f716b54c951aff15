"""Square matrices, weights and n⁴ arrays, from a file in any format or from memory."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from stein_pipeline.arrays import Array, Record
from stein_pipeline.errors import InputError
from stein_pipeline.readers import limits
from stein_pipeline.readers.cells.codes import (
    code_warnings,
    numeric_codes,
    suspected_codes,
    without_codes,
)
from stein_pipeline.readers.choices import NO_CHOICES, Choices, for_two_files
from stein_pipeline.readers.formats.files import is_path, matrix_in, open_file
from stein_pipeline.readers.formats.in_memory import floats, matrix_of
from stein_pipeline.readers.formats.labelled import Labelled, mirror_gaps
from stein_pipeline.readers.formats.streaming import stream_matrix
from stein_pipeline.readers.matching import match_rows


def as_matrix(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A path or an object as a dense square matrix, whose values may be missing or infinite."""
    matrix = _dense_or_sparse(source, name, choices, weights=False)
    limits.check_rows(matrix.n, matrix.name)
    if matrix.unnamed:
        raise InputError(
            f"{matrix.name}: {matrix.unnamed} of its regions have no link and no name."
        )
    if issparse(matrix.values):
        matrix = replace(matrix, values=matrix.values.toarray())
    if not numeric_codes(choices.missing):
        return matrix
    values = without_codes(matrix.values, choices.missing)
    np.fill_diagonal(values, matrix.values.diagonal())
    return mirror_gaps(replace(matrix, values=values))


def two_matrices(b: Any, c: Any, drop_missing: bool, **choices: Any) -> list[Labelled]:
    """Two paths or objects as dense matrices, each checked for codes but not yet matched."""
    ours, theirs = for_two_files(**choices)
    return [
        _with_codes_checked(as_matrix(source, name, chosen), is_path(source), drop_missing)
        for source, name, chosen in ((b, "b", ours), (c, "c", theirs))
    ]


def _with_codes_checked(matrix: Labelled, from_file: bool, drop_missing: bool) -> Labelled:
    """A dense matrix with a warning for each likely code. One among distances is refused.

    PHYLIP itself writes −1 for a distance that is not defined, so there `drop_missing` drops it.
    """
    x = matrix.values
    # Sorting all of a large matrix would take long, so some rows and the extremes' stand for it.
    lowest, highest = np.fmin.reduce(x, axis=1), np.fmax.reduce(x, axis=1)
    extremes = [np.nan_to_num(lowest).argmin(), np.nan_to_num(highest).argmax()]
    rows = np.union1d(np.arange(0, len(x), 1 + len(x) ** 2 // 10**5), extremes)
    values = x[rows][rows[:, None] != np.arange(len(x))]
    values = values[np.isfinite(values)]
    negative = np.unique(values[values < 0])
    is_phylip = matrix.format.startswith("PHYLIP") and negative.tolist() == [-1]
    are_distances = from_file and not np.nan_to_num(x.diagonal()).any() and len(negative) == 1
    is_code = are_distances and (values % 1 > 0).any() and negative[0] in suspected_codes(values)
    if not (is_code or (is_phylip and are_distances)):
        return replace(matrix, warnings=[*matrix.warnings, *code_warnings(matrix.name, values)])
    code = negative[0]
    if is_phylip and drop_missing:
        marked = replace(matrix, values=np.where(x == code, np.nan, x))
        return marked.noting("Its -1 marks a distance that is not defined.")
    i, j = np.argwhere(x == code)[0]
    raise InputError(
        f"{matrix.name}: {code:g} is no distance, for {matrix.label(i)!r} with "
        f"{matrix.label(j)!r}. If it stands for a missing one, fill that in, or give --missing "
        f"{code:g} --drop-missing."
    )


def as_weights(source: Any, name: str, choices: Choices = NO_CHOICES) -> Labelled:
    """A path or an object as a sparse square matrix. What was sparse is never made dense."""
    matrix = _dense_or_sparse(source, name, choices, weights=True)
    values = matrix.values
    limits.check_links(
        values.nnz if issparse(values) else int(np.count_nonzero(values)), matrix.name
    )
    links = csr_array(values)
    # A code such as 0 or 99 may be meant for the values, but no weight is negative.
    codes = [str(code) for code in numeric_codes(choices.missing) if code < 0]
    links.data = without_codes(links.data, codes)
    return replace(matrix, values=links)


def _dense_or_sparse(source: Any, name: str, choices: Choices, weights: bool) -> Labelled:
    """The square matrix in a file or an object, as dense or sparse as its format gives it."""
    if not is_path(source):
        return matrix_of(source, name, choices, weights)
    streamed = stream_matrix(Path(source), choices.layout, weights)
    return streamed or matrix_in(open_file(source, choices), choices, weights)


def _four_way_array(source: Any) -> Array:
    """A path or an array as the finite n × n × n × n array a of Σ a[i, j, π(i), π(j)]."""
    name = "a"
    if is_path(source):
        name = str(source)
        source = open_file(source, NO_CHOICES).array
        if source is None:
            raise InputError(f"{name}: is not a whole .npy file of numbers.")
    a = source if isinstance(source, np.ndarray) else floats(source, name)
    if a.ndim != 4 or len(set(a.shape)) != 1:
        raise InputError(f"{name}: must be square (n × n × n × n), but has the shape {a.shape}.")
    limits.check_rows(len(a), name, limits.MOST_ROWS_GENERAL)
    a = floats(a, name)  # only now, as they may take 8 times the room
    if not np.isfinite(a).all():
        at = ", ".join(str(k + 1) for k in np.argwhere(~np.isfinite(a))[0])
        raise InputError(f"{name}: the value at ({at}), counting from 1, is missing or infinite.")
    _check_varies(a, name)
    return a


def _two_factors(b: Any, c: Any, **choices: Any) -> tuple[Array, Array, list[str]]:
    """The b and c of Σ b[i, j] c[π(i), π(j)] in the order of b's labels, and notes on them."""
    read = two_matrices(b, c, drop_missing=False, **choices)
    for matrix in read:
        limits.check_rows(matrix.n, matrix.name, limits.MOST_ROWS_MODEL)
    first, second, how = match_rows(read[0], read[1], drop_missing=None)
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


def read_arrays(a: Any, b: Any, c: Any, **choices: Any) -> tuple[Record, list[str]]:
    """The arrays of the model `matrices` by their names, and notes on how they were read.

    Either the four-way `a` is given, or both `b` and `c`. Then c is put in the order of b's labels.
    """
    if a is not None and b is None and c is None:
        return {"a": _four_way_array(a)}, []
    if a is not None or b is None or c is None:
        raise InputError("matrices needs either the options b and c, or the option a.")
    first, second, notes = _two_factors(b, c, **choices)
    return {"b": first, "c": second}, notes
