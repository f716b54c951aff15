"""Hoeffding's parts of a function of a few independent entries, which is given as a table.

The table has a row for each state, with the first entry as the leading digit of the row's number.
Write s = Σ sⱼ, where sⱼ is the sum of the parts that depend on exactly j entries. `laws` holds the
chances of each entry's values.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from stein_pipeline.arrays import Array


def _averaged(table: Array, laws: Sequence[Array], position: int) -> Array:
    """The table with the entry at this position averaged out, and so in the same shape."""
    p = laws[position]
    blocks = table.reshape(prod(map(len, laws[:position])), len(p), -1)
    mean = np.einsum("a,ias->is", p, blocks)[:, None]
    return np.broadcast_to(mean, blocks.shape).reshape(table.shape)


def parts_times_order(centred: Array, laws: Sequence[Array]) -> Array:
    """Σ j sⱼ, which is what resampling each entry in turn takes away on average."""
    return np.asarray(sum(centred - _averaged(centred, laws, k) for k in range(len(laws))))


def parts_over_order(centred: Array, laws: Sequence[Array]) -> Array:
    """Σ sⱼ/j. It is ∫ Σ tʲ⁻¹ sⱼ dt over (0, 1), which Gauss's rule gives exactly.

    Keeping each entry with the chance t, and resampling it otherwise, multiplies sⱼ by tʲ.
    """
    nodes, weights = np.polynomial.legendre.leggauss((len(laws) + 1) // 2)
    total = np.zeros_like(centred)
    for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        damped = centred
        for position in range(len(laws)):
            damped = t * damped + (1 - t) * _averaged(damped, laws, position)
        total += weight / t * damped
    return total
