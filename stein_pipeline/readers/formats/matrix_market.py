"""Matrix Market, read by SciPy once each line has been checked."""

import io
import re
from typing import Any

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
    "real": [r"-?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?|infinity|inf|nan)"],
    "integer": [r"-?[0-9]{1,18}"],
    "pattern": [],
}


def is_matrix_market(text: str) -> bool:
    return text[:1000].lstrip()[:14].lower() == "%%matrixmarket"


def read_matrix_market(text: str, name: str) -> Labelled:
    return square(*read_entries(text, name), name)


def square(values: Any, symmetry: str, name: str) -> Labelled:
    n, columns = values.shape
    if n != columns:
        raise InputError(f"{name}: the matrix is not square: it is {n} × {columns}.")
    remarks = [] if symmetry == "general" else [f"It is {symmetry}, and was mirrored."]
    return Labelled(values, None, name, "Matrix Market", remarks)


def read_entries(text: str, name: str) -> tuple[Any, str]:
    """A matrix of any shape, and its symmetry."""
    text = _tidy(text)
    head = re.match(r"\n*([^\n]*)\n(?:%[^\n]*\n|\n)*+([^\n]+)\n", text)
    kind = head and _BANNER.fullmatch(head[1])
    if not head or not kind or kind.groups()[:2] == ("array", "pattern"):
        raise InputError(f"{name}: is not a Matrix Market file of a real matrix.")
    sparse, symmetry = kind[1] == "coordinate", kind[3]

    def refuse(start: int, fault: str = "") -> InputError:
        line = text[start : start + 40].partition("\n")[0]
        fault = fault or f"{line!r} is no line of a {kind[2]} matrix."
        return InputError(f"{name}, line {text.count(chr(10), 0, start) + 1}: {fault}")

    if not re.fullmatch(" ".join([_INDEX] * (2 + sparse)), head[2]):
        raise refuse(head.start(2))
    n, columns, *count = map(int, head[2].split())
    check_rows(n, name, MOST_REGIONS if sparse or n != columns else MOST_ROWS)
    if columns > MOST_REGIONS or (n != columns and symmetry != "general"):
        raise InputError(f"{name}: the matrix is not square: it is {n} × {columns}.")
    # SciPy passes over whatever follows a number, so that 0,5 would be 0.
    entry = " ".join([_INDEX] * 2 * sparse + _VALUE[kind[2]])
    good = re.compile(rf"(?:{entry}\n|%[^\n]*\n|\n)*+").match(text, head.end())
    if good and good.end() < len(text):
        raise refuse(good.end())
    body = text[head.end() - 1 :]
    if "%" in body or "\n\n" in body:
        body = re.sub(r"\n(?:%[^\n]*)?(?=\n)", "", body)
    whole = {"general": n * columns, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    if (announced := count[0] if sparse else whole) != (found := body.count("\n") - 1):
        raise refuse(head.start(2), f"this announces {announced} entries; {found} follow.")
    checked = f"%%MatrixMarket matrix {' '.join(kind.groups())}\n{head[2]}{body}".encode()
    try:
        values = mmread(io.BytesIO(checked), spmatrix=False)
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"{name}: is not a whole Matrix Market file: {cause}") from None
    if issparse(values):
        given, values = values.nnz, csr_array(values)
        if values.nnz < given:
            raise InputError(f"{name}: gives an entry twice.")
    return values.astype(np.float64), symmetry


def _tidy(text: str) -> str:
    """In lower case, with single spaces, and with a line end after every line."""
    text = text.lower() + "\n" * (not text.endswith("\n"))
    if text[0] == " " or not text.isascii() or any(x in text for x in ("\t", "  ", " \n", "\n ")):
        text = re.sub(r"^ | $", "", re.sub(r"[^\S\n]+", " ", text), flags=re.M)
    return text
