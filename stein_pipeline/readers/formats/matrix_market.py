"""Matrix Market, read by SciPy once each line has been checked."""

import io
import re

import numpy as np
from scipy.io import mmread
from scipy.sparse import csr_array, issparse

from stein_pipeline.errors import InputError
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.limits import MOST_REGIONS, MOST_ROWS, check_rows

_BANNER = re.compile(
    r"%%matrixmarket matrix (coordinate|array) (real|integer|pattern) "
    r"(general|symmetric|skew-symmetric)"
)
_INDEX = r"[0-9]{1,15}"
_VALUE = {
    "real": r"-?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity|nan)",
    "integer": r"-?[0-9]{1,18}",
}


def read_matrix_market(text: str, name: str) -> Labelled:
    lines = [(k, " ".join(x.lower().split())) for k, x in enumerate(text.split("\n"), 1)]
    (_, banner), *lines = [(k, line) for k, line in lines if line]
    lines = [(k, line) for k, line in lines if not line.startswith("%")]
    kind = _BANNER.fullmatch(banner)
    if not kind or not lines or kind.groups()[:2] == ("array", "pattern"):
        raise InputError(f"{name}: is not a Matrix Market file of a real matrix.")
    sparse, symmetry = kind[1] == "coordinate", kind[3]
    sizes = " ".join([_INDEX] * (2 + sparse))
    entry = re.compile(" ".join([_INDEX] * 2 * sparse + [_VALUE.get(kind[2], "")]).strip())
    # SciPy passes over whatever follows a number, so that 0,5 would be 0.
    for index, (k, line) in enumerate(lines):
        if not (entry.fullmatch(line) if index else re.fullmatch(sizes, line)):
            raise InputError(f"{name}, line {k}: {line[:40]!r} is no line of a {kind[2]} matrix.")
    n, columns, *count = map(int, lines[0][1].split())
    if n != columns:
        raise InputError(f"{name}: the matrix is not square: it is {n} × {columns}.")
    check_rows(n, name, MOST_REGIONS if sparse else MOST_ROWS)
    whole = {"general": n * n, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    if (announced := count[0] if sparse else whole) != len(lines) - 1:
        raise InputError(
            f"{name}, line {lines[0][0]}: this announces {announced} entries; "
            f"{len(lines) - 1} follow."
        )
    checked = "\n".join(
        [f"%%MatrixMarket matrix {' '.join(kind.groups())}", *(x for _, x in lines)]
    )
    try:
        values = mmread(io.BytesIO(f"{checked}\n".encode()), spmatrix=False)
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"{name}: is not a whole Matrix Market file: {cause}") from None
    if issparse(values):
        if len(np.unique(values.row.astype(np.int64) * n + values.col)) < values.nnz:
            raise InputError(f"{name}: gives an entry twice.")
        values = csr_array(values)
    remarks = [] if symmetry == "general" else [f"It is {symmetry}, and was mirrored."]
    return Labelled(values.astype(float), None, name, "Matrix Market", remarks)
