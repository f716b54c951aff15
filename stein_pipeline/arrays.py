"""Type aliases shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Record = dict[str, Any]  # names to arrays, numbers and strings
