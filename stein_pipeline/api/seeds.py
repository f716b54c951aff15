"""The one seed that `seed` and `rng` stand for."""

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
            whole = isinstance(rng, int | np.integer)
            seed = rng if whole else np.random.default_rng(rng).integers(2**63)
        except (TypeError, ValueError):
            raise InputError(f"rng must be a Generator or a seed, but is {rng!r}.") from None
    seed = seed.item() if isinstance(seed, np.generic) else seed
    return check(Top, {"seed": seed, "studies": {"": ""}}).seed
