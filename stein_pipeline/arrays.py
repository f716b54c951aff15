"""Types shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Record = dict[str, Any]  # names to arrays, numbers and strings


def as_floats(*values: ArrayLike) -> list[Array]:
    return [np.asarray(value, dtype=float) for value in values]
