"""A column of a user's file, for their own model to draw from."""

import os
import warnings

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.files import open_file, table_in


def read_column(
    path: str | os.PathLike[str],
    column: str,
    *,
    sheet: str | None = None,
    drop_missing: bool = False,
) -> Array:
    """The numbers in one column of a table, which is read as the tests on data read theirs.

    Parameters
    ----------
    path : str or path-like
        A delimited text file, a workbook or a dBASE table.
    column : str
        The column's name.
    sheet : str, optional
        A workbook's sheet.
    drop_missing : bool, optional
        Leave out missing values. By default they are refused.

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
    table = table_in(open_file(path, Choices(sheet=sheet)), str(column), [])
    k = table.find(str(column))
    values = table.numbers(k)
    unusable = np.flatnonzero(np.isinf(values) if drop_missing else ~np.isfinite(values))
    if len(unusable):
        place = table.place(int(unusable[0]), k) if table.place else table.name
        raise InputError(
            f"{place}: this value is missing or infinite. drop_missing leaves out missing ones."
        )
    if np.isnan(values).all():
        raise InputError(f"{table.name}: the column '{table.header[k]}' has no values.")
    values = values[~np.isnan(values)]
    if len(values) > 3 and values[-1] and np.isclose(values[-1], values[:-1].sum(), 1e-9, 0):
        warnings.warn(
            f"{table.name}: the last value of '{table.header[k]}' is the sum of the others, and is "
            "taken as data. If its row holds totals, delete that row.",
            stacklevel=2,
        )
    return values
