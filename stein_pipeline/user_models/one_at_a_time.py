"""`one_at_a_time`: a function of one data set, as a statistic of many."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError

Errors = type[Exception] | tuple[type[Exception], ...]


def one_at_a_time(function: Callable[..., Any] | None = None, /, *, catch: Errors = ()) -> Any:
    """Decorate a `statistic` that takes one data set, so that it takes an array of them.

    Parameters
    ----------
    function : callable
        A method or function whose last argument is one data set. It returns one number, or one row.
    catch : exception class or tuple of them, optional
        The errors that mean a failed draw, such as a fit that does not converge. Each gives NaN,
        and counts towards `failure_rate`. Any other error is a fault in the model.

    Returns
    -------
    callable
        It takes an array of data sets, and returns the shape (size,) or (size, columns).

    Examples
    --------
    >>> class Fit:
    ...     @sp.one_at_a_time(catch=np.linalg.LinAlgError)
    ...     def statistic(self, data):
    ...         return np.linalg.inv(data)[0, 0]
    >>> Fit().statistic(np.array([[[2, 0], [0, 1]], [[1, 1], [1, 1]]]))
    array([0.5, nan])
    """
    errors = tuple(catch) if isinstance(catch, tuple | list) else (catch,)
    if not all(isinstance(x, type) and issubclass(x, Exception) for x in errors):
        raise InputError(f"catch must be a class of errors or a tuple of them, but is {catch!r}.")
    if function is None:
        return partial(one_at_a_time, catch=errors)
    if isinstance(function, type) or not callable(function):
        raise InputError("one_at_a_time takes a function. Name errors as in catch=ValueError.")

    @wraps(function)
    def of_many(*arguments: Any) -> Array:
        *before, states = arguments
        rows = {}
        for number, data in enumerate(states):
            try:
                rows[number] = function(*before, data)
            except MemoryError:  # it says nothing about the data set
                raise
            except errors:
                continue
        return _stacked(rows, len(states))

    vars(of_many)["catches"] = errors
    return of_many


def _stacked(rows: dict[int, Any], size: int) -> Array:
    """The rows in one array, each at its number. NaN fills the others."""
    if any(row is None for row in rows.values()):
        raise InputError("the function returned None. For a failed draw, return NaN")
    # One NaN stands for a whole row.
    rows = {k: x for k, x in rows.items() if not (isinstance(x, float) and np.isnan(x))}
    found = np.array(list(rows.values()))
    if len(rows) == size:
        return found
    filled = np.full((size, *found.shape[1:]), np.nan, np.result_type(found, np.float32))
    filled[list(rows)] = found
    return filled
