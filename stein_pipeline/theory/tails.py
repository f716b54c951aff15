"""The tail that each alternative of a test counts."""

from typing import Any

import numpy as np
from scipy.special import ndtr

_EXTREME = {"greater": np.positive, "less": np.negative, "two-sided": np.abs}
ALTERNATIVES = tuple(_EXTREME)


def extremeness(z: Any, alternative: str) -> Any:
    """What is large where the standardised statistic z speaks for the alternative."""
    return _EXTREME[alternative](z)


def normal_tail(z: Any, alternative: str) -> Any:
    """The chance that N(0, 1) is as extreme as z."""
    return ndtr(-extremeness(z, alternative)) * (2 if alternative == "two-sided" else 1)
