"""A column of a user's file, for their own model to draw from."""

import os
import warnings
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.codes import code_warnings
from stein_pipeline.readers.choices import Choices, as_codes
from stein_pipeline.readers.formats.files import open_file, table_in


def read_column(
    path: str | os.PathLike[str],
    column: str,
    *,
    sheet: str | None = None,
    drop_missing: bool = False,
    missing: Any = None,
) -> Array:
    """The numbers in one column of a table, which is read as the tests on data read theirs.

    Parameters
    ----------
    path : str or path-like
        A delimited text file, a workbook or a dBASE table.
    column : str
        The column's name, or its number from 1 if it has none.
    sheet : str, optional
        A workbook's sheet.
    drop_missing : bool, optional
        Leave out missing values. By default they are refused.
    missing : str, number or list of them, optional
        Codes that stand for a missing value, such as -999.

    Returns
    -------
    ndarray, shape (rows,)

    Raises
    ------
    InputError
        If the file cannot be read in just one way, or a value is missing or infinite.

    Examples
    --------
    >>> with open("costs.csv", "w") as file:
    ...     print("site;cost", "a;1,5", "b;12,25", sep="\\n", file=file)
    >>> sp.read_column("costs.csv", "cost").tolist()
    [1.5, 12.25]
    """
    file = open_file(path, Choices(sheet=sheet, missing=as_codes(missing)))
    table = table_in(file, [str(column)])
    k = table.find(str(column))
    values = table.numbers(k)
    if not table.stored:
        table.cells(k).check_scale()
    unusable = np.flatnonzero(np.isinf(values) if drop_missing else ~np.isfinite(values))
    if len(unusable):
        place = table.place(int(unusable[0]), k) if table.place else table.name
        raise InputError(
            f"{place}: this value is missing or infinite. drop_missing leaves out missing ones."
        )
    if np.isnan(values).all():
        raise InputError(f"{table.name}: the column '{table.title(k)}' has no values.")
    values = values[~np.isnan(values)]
    # There is no output here that could say what was left out.
    remarks = [f"{table.name}: {remark}" for remark in table.remarks if table.has_side_rows]
    for text in (*remarks, *table.warnings, *code_warnings(table.name, values)):
        warnings.warn(text, stacklevel=2)
    return values
