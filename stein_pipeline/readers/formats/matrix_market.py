"""Matrix Market, read by SciPy once each line has been checked."""

import io
import re

import numpy as np
from scipy.io import mmread
from scipy.sparse import csr_array

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.numbers import is_whole
from stein_pipeline.readers.formats.labelled import Labelled
from stein_pipeline.readers.limits import (
    MOST_COUNTS,
    MOST_LINKS,
    MOST_REGIONS,
    MOST_ROWS,
    check_count,
    check_rows,
)

_BANNER = re.compile(
    r"%%matrixmarket matrix (coordinate|array) (?:unsigned-)?(real|double|integer|pattern) "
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


def read_matrix_market(text: str, name: str, square: bool = True) -> Labelled:
    """The matrix in a Matrix Market text. Unless `square`, it may have any shape."""
    text = _normalised(text)
    head = re.match(r"\n*(?P<banner>[^\n]*)\n(?:%[^\n]*\n|\n)*+(?P<sizes>[^\n]+)\n", text)
    banner = head and _BANNER.fullmatch(head["banner"])
    if not head or not banner or banner.groups()[:2] == ("array", "pattern"):
        raise InputError(f"{name}: is not a Matrix Market file of a real matrix.")
    storage, field, symmetry = banner.groups()
    field = field.replace("double", "real")
    sparse = storage == "coordinate"

    def refusal_at(position: int, fault: str = "") -> InputError:
        line = text[position : position + 40].partition("\n")[0]
        number = text.count("\n", 0, position) + 1
        fault = fault or f"{line!r} is no line of a {field} matrix."
        return InputError(f"{name}, line {number}: {fault}")

    if not re.fullmatch(" ".join([_INDEX] * (3 if sparse else 2)), head["sizes"]):
        raise refusal_at(head.start("sizes"))
    n, columns, *count = map(int, head["sizes"].split())
    check_rows(n, name, MOST_REGIONS if sparse or n != columns else MOST_ROWS)
    check_announced(head["sizes"], name, square)
    not_square = InputError(f"{name}: the matrix is not square: it is {n} × {columns}.")
    if columns > MOST_REGIONS or (n != columns and symmetry != "general"):
        raise not_square
    # SciPy passes over whatever follows a number, so that 0,5 would be 0.
    entry = " ".join([_INDEX, _INDEX, *_VALUE[field]] if sparse else _VALUE[field])
    good = re.compile(rf"(?:{entry}\n|%[^\n]*\n|\n)*+").match(text, head.end())
    if good and good.end() < len(text):
        raise refusal_at(good.end())
    body = text[head.end() - 1 :]
    if "%" in body or "\n\n" in body:
        body = re.sub(r"\n(?:%[^\n]*)?(?=\n)", "", body)
    dense = {"general": n * columns, "symmetric": n * (n + 1) // 2}.get(symmetry, n * (n - 1) // 2)
    announced = count[0] if sparse else dense
    found = body.count("\n") - 1
    if found != announced:
        fault = f"this announces {announced} entries; {found} follow."
        raise refusal_at(head.start("sizes"), fault)
    checked = f"%%MatrixMarket matrix {storage} {field} {symmetry}\n{head['sizes']}{body}".encode()
    try:
        values = mmread(io.BytesIO(checked), spmatrix=False)
    except (ValueError, OverflowError) as error:
        cause = re.sub(r"^Line \d+: ", "", str(error))
        raise InputError(f"{name}: is not a whole Matrix Market file: {cause}") from None
    if sparse:
        given = values.nnz
        values = csr_array(values)
        if values.nnz < given:
            raise InputError(f"{name}: gives an entry twice.")
    if square and n != columns:
        raise not_square
    remarks = [] if symmetry == "general" else [f"It is {symmetry}, and was mirrored."]
    return Labelled(values.astype(np.float64), None, name, "Matrix Market", remarks)


def check_announced(sizes: str, name: str, square: bool) -> None:
    """Refuse a line of sizes that announces more entries than weights, or else values, may have."""
    words = sizes.split()
    if len(words) == 3 and is_whole(words[2]):
        check_count(int(words[2]), MOST_LINKS if square else MOST_COUNTS, "entries", name)


def _normalised(text: str) -> str:
    """The text in lower case, with single spaces, and with a line end after every line."""
    text = text.lower()
    if not text.endswith("\n"):
        text += "\n"
    if text[0] == " " or not text.isascii() or any(x in text for x in ("\t", "  ", " \n", "\n ")):
        text = re.sub(r"^ | $", "", re.sub(r"[^\S\n]+", " ", text), flags=re.M)
    return text
