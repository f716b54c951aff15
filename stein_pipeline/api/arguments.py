"""Arguments that several functions share: the seed, and how far down to seek a p-value."""

from numbers import Real
from typing import Any

import numpy as np

from stein_pipeline.config.schema import Top, check
from stein_pipeline.errors import InputError


def seed_of(seed: Any, rng: Any) -> int:
    """The seed that the arguments `seed` or `rng` stand for. A generator is asked for one."""
    if rng is not None:
        if seed is not None:
            raise InputError("give seed or rng, and not both.")
        try:
            is_a_seed = isinstance(rng, int | np.integer) and rng < 2**63  # as a config has one
            seed = rng if is_a_seed else np.random.default_rng(rng).integers(2**63)
        except (TypeError, ValueError):
            raise InputError(f"rng must be a Generator or a seed, but is {rng!r}.") from None
    seed = seed.item() if isinstance(seed, np.generic) else seed
    if isinstance(seed, int) and seed >= 2**63:
        raise InputError("seed must be below 2**63. Give a larger one as rng.")
    return check(Top, {"seed": seed, "studies": {"": ""}}).seed


def checked_smallest_p(smallest_p: Any) -> float:
    if not (isinstance(smallest_p, Real) and 1e-300 <= float(smallest_p) <= 1):
        raise InputError(f"smallest_p must be a number from 1e-300 to 1, but is {smallest_p!r}.")
    return float(smallest_p)


def check_epsilon(epsilon: Any) -> None:
    """Refuse anything but an error that can be guaranteed."""
    if not (
        np.ndim(epsilon) == 0
        and np.asarray(epsilon).dtype.kind in "iuf"
        and 1e-100 < epsilon < np.inf
    ):
        raise InputError(f"epsilon must be a positive number, above 1e-100, but is {epsilon!r}.")
