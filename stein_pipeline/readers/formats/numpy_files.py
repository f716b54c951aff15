"""NumPy's `.npy` and `.npz`, and SciPy's sparse `.npz`. Nothing is unpickled."""

import io
from typing import Any

import numpy as np
from scipy.sparse import load_npz

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.large_files import refusing_damage, rezip
from stein_pipeline.readers.choices import pick
from stein_pipeline.readers.limits import MOST_REGIONS, check_rows

MAGIC = b"\x93NUMPY"


def read_npy(data: bytes, name: str) -> Array:
    file = io.BytesIO(data)
    # A damaged header raises whatever Python's parser does.
    with refusing_damage(f"{name}: is not a whole .npy file of numbers"):
        array = np.lib.format.read_array(file, allow_pickle=False)
    if file.read(len(MAGIC)) == MAGIC:
        raise InputError(f"{name}: holds several arrays, one after another. Save each apart.")
    return array


def read_npz(members: dict[str, bytes], name: str, wanted: str | None) -> tuple[Any, str]:
    """The wanted array or the sparse matrix in an .npz archive, and its format's name."""
    if not {"format.npy", "shape.npy", "data.npy"} <= set(members):
        titles = [member.removesuffix(".npy") for member in members]
        title = titles[pick(name, "matrices", titles, "matrix", wanted)]
        return read_npy(members[f"{title}.npy"], name), f"NumPy's .npz, the array {title!r}"
    shape = read_npy(members["shape.npy"], name)
    if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape[1] > MOST_REGIONS:
        raise InputError(f"{name}: must be square (n × n), but has the shape {shape.tolist()}.")
    check_rows(int(shape[0]), name, MOST_REGIONS)
    with refusing_damage(f"{name}: is not a whole sparse .npz file"):
        matrix = load_npz(rezip(members))
        if hasattr(matrix, "check_format"):
            check_indices(matrix)
    return matrix, "SciPy's sparse .npz"


def check_indices(matrix: Any) -> None:
    """Raise a ValueError at a compressed matrix's bad indices, which compiled code would trust."""
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("its rows overlap")
    matrix.check_format(full_check=True)
